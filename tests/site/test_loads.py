from edge_estimator.site.output.loads import latest_versions


def test_a_load_that_was_worked_out_again_is_listed_once():
    def load(start, end):
        times = (f"2026-05-14T{clock}:00Z" for clock in (start, end))
        return {"times": dict(zip(("loading_started", "loading_ended"), times, strict=True))}

    again, later, first = load("06:01", "07:00"), load("08:00", "09:00"), load("06:00", "07:00")
    assert list(latest_versions([again, later, first])) == [again, later]
