import numpy as np
import pytest
from scipy import signal, stats

from edge_estimator.analysis.diagnosis.checks import diagnose, whiteness, zero_mean
from edge_estimator.analysis.diagnosis.explain import explain
from edge_estimator.analysis.diagnosis.history import History, Trace
from edge_estimator.site.replay import replay
from edge_estimator.site.timeline import Timeline
from tests.support.sites import at, tank

N = 300
HOURS = 3600.0 * np.arange(N)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def slow(rng, kept=0.9):
    return signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(N))


def storms(rng):
    return rng.exponential(size=N) * (rng.random(N) < 0.05)


def running_mean(readings):
    """The exact recursive estimate of a constant that is read with unit noise, and its sd."""
    count = np.arange(1, N + 1)
    return np.cumsum(readings) / count, count**-0.5


def judged(scores, constants=None, times=HOURS, **inputs):
    return diagnose(Trace(times, {"probe": scores}, inputs, constants or {}, {}))


def failures(diagnosis):
    return {(check.test, check.input) for check in diagnosis.significant}


def test_the_closed_forms_agree_with_scipy(rng):
    scores = np.diff(rng.standard_normal(61)) + 0.6  # neighbours differ, so every reading counts
    assert zero_mean(scores) == pytest.approx(stats.ttest_1samp(scores, 0).pvalue, 0.02)
    own = whiteness(scores)
    ljung_box = 60 * 62 * np.sum(own.correlation**2 / (60 - own.lags))
    assert own.p == pytest.approx(stats.chi2.sf(ljung_box, len(own.lags)))


def test_an_adequate_model_is_rejected_no_more_often_than_the_level(rng):
    def rejected():
        scores, rain = rng.standard_normal(N), storms(rng)
        constants = {"k": running_mean(scores)}
        return bool(judged(scores, constants, rain=rain, sun=slow(rng)).failed)

    assert sum(rejected() for _ in range(200)) <= 10


def test_a_bias_is_found_and_its_side_named(rng):
    diagnosis = judged(rng.standard_normal(N) - 0.4)
    assert failures(diagnosis) == {("zero_mean", None)}
    assert "probe reads below its forecast" in " ".join(explain(diagnosis))


def test_slow_errors_are_not_white_and_seldom_blamed_on_an_unrelated_slow_input(rng):
    found = [failures(judged(slow(rng), sun=slow(rng))) for _ in range(60)]
    assert all(("white", None) in failed for failed in found)
    assert sum(("independent", "sun") in failed for failed in found) <= 3


def test_the_input_at_fault_and_its_lag_are_found_despite_gaps(rng):
    sun, wind = slow(rng, 0.5), slow(rng, 0.5)
    scores = rng.standard_normal(N) - 0.7 * np.roll(sun, 3)
    scores[rng.random(N) < 0.3], sun[100:120] = np.nan, np.nan
    diagnosis = judged(scores, sun=sun, wind=wind, still=np.ones(N))
    assert [(c.input, c.lag) for c in diagnosis.failed if c.input] == [("sun", 3 * 3600)]
    assert "below its forecast 3 h after sun is high" in " ".join(explain(diagnosis))


@pytest.mark.parametrize("test", ["zero_mean", "white", "independent"])
def test_a_pattern_that_is_certain_but_small_fails_nothing(rng, test):
    sun, noise = rng.standard_normal((2, N))
    errors = {"zero_mean": noise + 0.5, "white": slow(rng), "independent": noise + sun / 2}[test]
    large, small = (judged(size * errors, sun=sun) for size in (2.0, 0.4))
    assert [c.p for c in small.significant] == pytest.approx([c.p for c in large.significant])
    assert ([c.test for c in large.failed], small.verdict) == ([test], "adequate")
    assert "too small to matter" in next(explain(small))


def test_a_constant_that_changes_is_not_stationary(rng):
    readings = rng.standard_normal(N) + (np.arange(N) > 150)
    diagnosis = judged(rng.standard_normal(N), {"k": running_mean(readings)})
    assert failures(diagnosis) == {("stationary", None)}


def test_a_restart_of_the_estimator_is_not_taken_for_a_move(rng):
    first, second = (np.array(running_mean(rng.standard_normal(N))) for _ in range(2))
    second[0] += 5
    constant = tuple(np.hstack([first[:, :150], second[:, :150]]))
    assert judged(rng.standard_normal(N), {"k": constant}).verdict == "adequate"


def test_a_few_spikes_neither_hide_a_fault_nor_make_one(rng):
    spikes = 500.0 * np.isin(np.arange(N), [100, 101, 200])
    assert judged(rng.standard_normal(N) + spikes).verdict == "adequate"
    assert ("white", None) in failures(judged(slow(rng) + spikes))


def test_noise_of_the_wrong_size_is_advised_on_but_is_no_fault_of_structure(rng):
    diagnosis = judged(3 * rng.standard_normal(N))
    assert diagnosis.verdict == "adequate"
    assert "sd is too small" in " ".join(explain(diagnosis))


@pytest.mark.parametrize("count", [0, 1, 30])
def test_a_short_record_gets_no_verdict(count):
    assert judged(np.ones(count), times=HOURS[:count]).verdict == "unknown"


@pytest.mark.parametrize(("score", "verdict"), [(0.0, "adequate"), (2.0, "inadequate")])
def test_errors_that_never_vary_get_a_verdict(rng, score, verdict):
    assert judged(np.full(N, score), sun=slow(rng)).verdict == verdict


def traced(site, outcomes, **options):
    history = History(site, **options)
    for outcome in outcomes:
        history.add(outcome)
    return history.trace()


def test_a_history_is_the_same_whatever_order_the_readings_came_in(rng):
    site = tank("rain")
    readings = [r for hour in range(40) for r in at(hour, level=rng.normal())]
    readings += [r for third in range(120) for r in at(third / 3, rain=rng.exponential())]
    readings.sort(key=lambda reading: reading.time)
    late, live = (
        sorted(readings, key=lambda r: r.time + rng.uniform(0, 5e9)),
        Timeline("tank", site),
    )
    rewound = traced(site, [outcome for reading in late for outcome in live.add([reading])])
    straight = traced(site, replay("tank", site, readings))
    assert rewound.times.tolist() == straight.times.tolist()
    assert rewound.scores["level"] == pytest.approx(straight.scores["level"], nan_ok=True)
    assert rewound.constants["leak"][0] == pytest.approx(straight.constants["leak"][0])
    assert rewound.inputs["rain"] == pytest.approx(straight.inputs["rain"], nan_ok=True)


def test_a_busy_input_is_averaged_between_readings_and_old_rows_leave():
    site = tank("rain")
    readings = [
        reading
        for k in range(41)
        for reading in at(k / 4, rain=k % 4, **({} if k % 4 else {"level": 1.5 * k}))
    ]
    trace = traced(site, replay("tank", site, readings), capacity=5)
    assert np.diff(trace.times).tolist() == [3600] * 2 + [1800] + [900] * 6
    assert np.count_nonzero(~np.isnan(trace.scores["level"])) == 5
    fallen = trace.inputs["rain"][1:] * np.diff(trace.times)
    assert fallen == pytest.approx([6, 6, 3, 3, 0, 1, 2, 3, 0])
