"""Late readings, changed settings and damage, on a real store. The reference is ``replay``."""

import sqlite3
from contextlib import closing

import pytest

from edge_estimator.ingest.reading import SECOND, iso
from edge_estimator.service.runtime.rework import BACKLOG, Request
from edge_estimator.service.storage.archive import open_archive
from edge_estimator.settings.errors import InputError
from tests.support.gateway import FIELD, TANK_SITE, traffic
from tests.support.sites import HOUR, START


def in_parts(gateway, messages, size=50):
    for at in range(0, len(messages), size):
        gateway.send(messages[at : at + size])


def of(topic, messages):
    return [message for message in messages if message[0] == topic]


def execute(gateway, sql, *arguments):
    with closing(sqlite3.connect(gateway.database, isolation_level=None)) as store:
        return store.execute(sql, arguments).fetchall()


def test_a_logger_that_uploads_twice_a_day_loses_nothing(gateway):
    gateway.start(FIELD)
    for hour in range(0, 72, 12):
        messages = traffic(hour, hour + 12)
        gateway.send(of("rain", messages))
        gateway.send([("probe", [body for _, body in of("probe", messages)])])
        gateway.settle()
    assert gateway.final == gateway.replayed(traffic(0, 72))
    assert gateway.dropped == {}


@pytest.mark.parametrize("window", ["", 'late_window = "40 d"'])
@pytest.mark.parametrize("hours", [200, 800])
def test_a_backlog_sends_the_site_back_once_and_live_readings_do_not_wait(gateway, window, hours):
    gateway.start(TANK_SITE + window).send(of("rain", traffic(0, hours)))
    before = gateway.published
    for at, message in enumerate(of("probe", traffic(0, hours))[:-40]):
        gateway.send([message])
        if at == 50:
            assert gateway.send(traffic(hours, hours + 1)[:1]).published
    gateway.settle()
    sent = of("rain", traffic(0, hours)) + of("probe", traffic(0, hours))[:-40]
    assert gateway.final == gateway.replayed(sent + traffic(hours, hours + 1)[:1])
    assert gateway.published - before <= 2 * hours
    assert len(gateway.said("recomputed")) == 1


def test_going_back_costs_what_lies_after_the_reading_and_not_the_whole_record(gateway):
    messages = traffic(0, 3000)
    in_parts(gateway.start(TANK_SITE), messages[:5000] + messages[5001:])
    gateway.send(messages[5000:5001])
    assert 1000 <= gateway.rework(BACKLOG).samples < 1600
    assert gateway.final == gateway.replayed(messages)
    assert len(execute(gateway, "SELECT id FROM snapshots")) < 20


def test_old_readings_that_are_sent_again_are_only_counted(gateway):
    gateway.start(TANK_SITE).send(traffic(0, 100))
    before = gateway.published
    gateway.send(traffic(10, 20))
    gateway.settle()
    assert (gateway.published, gateway.dropped) == (before, {"duplicate": 20})


def test_late_readings_that_wait_are_used_after_a_kill(gateway):
    messages = traffic(0, 101)
    gateway.start(TANK_SITE).send(messages[1:200])
    gateway.send(messages[:1])
    gateway.send(messages[200:])
    gateway.start().settle()
    assert gateway.final == gateway.replayed(messages)


def test_unstamped_messages_that_queued_give_the_estimates_of_a_live_run(gateway):
    def bare(first, last):
        return [(topic, {k: v for k, v in body.items() if k != "time"}) for topic, body in
                traffic(first, last)]  # fmt: skip

    gateway.start(FIELD)
    for hour in range(30):
        gateway.send(bare(hour, hour + 1), START + hour * HOUR)
    for at, message in enumerate(bare(30, 50)):
        gateway.send([message], START + 49 * HOUR + 1800 * SECOND + at)
        if at == 9:
            gateway.start()
    gateway.settle()
    stamped = [
        (t, b | {"time": iso(START + k // 2 * HOUR)}) for k, (t, b) in enumerate(bare(0, 50))
    ]
    live = gateway.replayed(stamped)
    assert {t: e["values"] for t, e in gateway.final.items()} == {
        t: e["values"] for t, e in live.items()
    }
    assert "time_guessed" in [reason["code"] for reason in gateway.latest["reasons"]]
    assert len(gateway.said("backlog_spread")) == 2


def test_a_mended_unit_invents_no_rain_applies_from_now_and_recompute_mends_the_past(gateway):
    inches = TANK_SITE.replace('"mm"', '"in"')
    messages = [(t, b | {"gauge": 1.9} if t == "rain" else b) for t, b in traffic(0, 100)]
    gateway.start(TANK_SITE).send(messages[1:100])
    gateway.reload(inches).send(messages[100:])
    assert "the last total of gauge" in gateway.said("reconfigured")[0]
    assert gateway.latest == list(gateway.replayed(messages[1:]).values())[-1]

    gateway.send(messages[:1])  # from before the change
    gateway.settle()
    assert gateway.dropped == {"late": 1}
    gateway.rework(Request())
    assert gateway.latest == list(gateway.replayed(messages).values())[-1]


def test_naming_the_estimator_says_what_it_forgets_and_recompute_brings_that_back(gateway):
    gateway.start(FIELD).send(traffic(0, 50))
    gateway.reload(FIELD + 'estimator = "ekf"').send(traffic(50, 51))
    (message,) = gateway.said("reconfigured")
    assert all(part in message for part in ("learnt of alpha", "naming an estimator", "recompute"))
    gateway.reload(FIELD).send(traffic(51, 52))
    wanted = list(gateway.replayed(traffic(0, 52)).values())[-1]
    assert gateway.latest["parameters"] != wanted["parameters"]
    gateway.rework(Request())
    assert gateway.latest == wanted


def test_an_unreadable_checkpoint_is_kept_reported_and_rebuilt(gateway):
    in_parts(gateway.start(TANK_SITE), traffic(0, 400))
    gateway.turn(checkpoint=True)
    gateway.send(traffic(400, 410))
    execute(gateway, "UPDATE checkpoints SET data = ?", b"garbled")
    execute(
        gateway, "UPDATE snapshots SET data = ? WHERE id = (SELECT max(id) FROM snapshots)", b"x"
    )
    gateway.start().send(traffic(410, 420))
    assert gateway.final == gateway.replayed(traffic(0, 420))
    assert "rebuilt" in gateway.said("checkpoint_unreadable")[0]
    assert [path.read_bytes() for path in gateway.folder.glob("state/unreadable-*")] == [b"garbled"]


def test_the_limit_drops_the_oldest_and_the_site_goes_on_from_the_oldest_snapshot(gateway):
    messages = traffic(0, 4000)
    gateway.start('storage.archive_limit = "40 kB"' + TANK_SITE)
    in_parts(gateway, messages[:7000] + messages[7001:])
    gateway.turn(checkpoint=True)
    with open_archive(gateway.database, "north") as archive:
        kept = [record for _, record in archive.records(0)]
    assert gateway.store.archive.total <= 40_000
    assert 0 < gateway.dropped["archive_full"] == len(messages) - 1 - len(kept)

    gateway.send([messages[7000], ("probe", {"time": iso(START + SECOND), "level": 1})])
    gateway.settle()
    assert gateway.dropped["late"] == 1
    assert gateway.final == (wanted := gateway.replayed(messages))
    assert gateway.rework(Request()).samples < 7000
    assert gateway.final == wanted


def test_damage_to_the_archive_costs_no_learning_unless_told(gateway):
    in_parts(gateway.start(TANK_SITE), traffic(0, 1000))
    gateway.turn(checkpoint=True)
    wanted = gateway.latest
    execute(gateway, "UPDATE archive SET payload = x'00' WHERE last < 1500")
    assert "only to a state from after them" in gateway.rework(Request()).remarks[0]
    assert gateway.latest == wanted

    gateway.send(traffic(1000, 1030))
    gateway.turn(checkpoint=True)
    execute(gateway, "UPDATE archive SET payload = x'00'")
    gateway.send([("probe", {"time": iso(START + 1000 * HOUR + SECOND), "level": 1})])
    gateway.settle()
    assert gateway.dropped == {"late": 1}
    with pytest.raises(InputError, match="recompute --afresh does without"):
        gateway.rework(Request())
    assert "2,060 kept messages are damaged" in gateway.rework(Request(afresh=True)).remarks[0]


def test_a_site_without_an_archive_of_its_past_keeps_its_learning_unless_told(gateway):
    gateway.start(FIELD).send(traffic(0, 50))
    gateway.turn(checkpoint=True)
    execute(gateway, "DELETE FROM archive")
    execute(gateway, "DELETE FROM snapshots")
    gateway.start().send(traffic(50, 60) + traffic(0, 1))
    with pytest.raises(InputError, match="cannot go back before"):
        gateway.note("full", START + HOUR)
    (remark,) = gateway.start().rework(Request()).remarks
    assert "kept but not used: 2;" in remark
    assert gateway.latest == list(gateway.replayed(traffic(0, 60)).values())[-1]
    gateway.rework(Request(afresh=True))
    assert gateway.latest == list(gateway.replayed(traffic(0, 1) + traffic(50, 60)).values())[-1]


def test_after_the_clocks_step_back_the_site_keeps_its_belief_and_recompute_mends_the_times(
    gateway,
):
    messages = of("probe", traffic(0, 20))
    gateway.start(TANK_SITE.partition("sensors.gauge")[0])
    for hour, (topic, body) in enumerate(messages):
        time = START + (hour + 9000 * (hour < 10)) * HOUR
        gateway.send([(topic, body | {"time": iso(time)})], time + SECOND)
    wanted = list(gateway.replayed(messages).items())
    assert [gateway.final[time] for time, _ in wanted[10:]] == [e for _, e in wanted[10:]]
    assert len(gateway.said("clock_stepped")) == 1
    assert gateway.rework(Request()).samples == 20
    assert gateway.final[wanted[-1][0]] == wanted[-1][1]
