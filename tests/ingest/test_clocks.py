"""Each device's clock is judged on its own. Times are hours after the start."""

import json

import pytest

from edge_estimator.ingest.clocks import Clocks
from edge_estimator.ingest.reading import GUESSED, SECOND
from tests.support.sites import HOUR, START, at, tank

SITE = tank(sensors={n: {"quantity": n, "topic": n} for n in ("level", "rain", "pump")})
YEAR = 365 * 24


class Site:
    """Screens messages, each after a restart, and keeps the times that their readings get."""

    def __init__(self):
        self.clocks, self.times, self.events, self.drops = Clocks(SITE), {}, [], {}
        self.back_to = None

    def send(self, sensor, stamp, arrival=None):
        """A stamp of None stands for a message without one."""
        arrived = START + round((stamp if arrival is None else arrival) * HOUR) + SECOND // 10
        readings = at(stamp or 0, **{sensor: 1.0})
        readings = [r._replace(time=arrived) for r in readings] if stamp is None else readings
        saved, self.clocks = json.loads(json.dumps(self.clocks.save())), Clocks(SITE)
        self.clocks.restore(saved)
        self._take(self.clocks.screen(readings, arrived))

    def pause(self):
        self._take(self.clocks.expire(self.clocks.due))

    def _take(self, verdict):
        for sensor, time, _ in verdict.readings:
            self.times.setdefault(sensor, []).append(round((time - START) / HOUR, 2))
        self.events += [event.kind for event in verdict.events]
        self.drops |= verdict.drops or {}
        self.back_to = verdict.back_to or self.back_to


@pytest.fixture
def site():
    return Site()


@pytest.mark.parametrize("position", [0, 2])
def test_a_stray_stamp_from_the_future_is_counted_and_changes_nothing(site, position):
    for hour in range(4):
        if hour == position:
            site.send("level", 9000, hour - 0.5)
        site.send("level", hour)
    assert (site.times, site.drops) == ({"level": [0, 1, 2, 3]}, {"future": 1})


@pytest.mark.parametrize("error", [24, -24, 3, YEAR, -20 * YEAR])
def test_one_bad_clock_is_corrected_and_costs_the_other_devices_nothing(site, error):
    quarters = [quarter / 4 for quarter in range(64)]
    for hour in quarters:
        site.send("rain", hour + error * (4 <= hour < 12), hour)
        if hour % 1 == 0:
            site.send("level", hour)
    assert site.times["level"] == list(range(16))
    assert site.times["rain"] == quarters
    assert site.times[GUESSED] == quarters[16:48]
    assert (site.events, site.back_to) == (["clock_wrong"], None)


def test_a_clock_that_jumps_within_a_backlog_is_corrected_by_its_devices_interval(site):
    for quarter in range(32):
        site.send("rain", quarter / 4 + 24 * (quarter > 13), 8)
        if quarter % 4 == 3:
            site.send("level", quarter / 4, 8)
    assert site.times["rain"] == [quarter / 4 for quarter in range(32)]


def test_a_device_that_has_always_been_years_behind_is_corrected(site):
    for hour in range(6):
        site.send("level", hour)
        site.send("rain", hour - 20 * YEAR, hour)
    assert site.times["rain"][1:] == [1, 2, 3, 4, 5]


def test_an_old_record_goes_on_at_once_when_only_the_sites_newest_time_is_known(site):
    site.clocks.newest = START - 5 * YEAR * HOUR  # as in a checkpoint of version 1
    site.send("level", 1 - 5 * YEAR, 0)
    assert site.times == {"level": [1 - 5 * YEAR]}


def test_a_site_comes_back_from_a_future_that_its_first_device_led_it_into(site):
    for hour in range(12):
        site.send("rain", hour + 9000, hour)
        if hour >= 3:
            site.send("level", hour)
    assert site.events == ["clock_stepped", "clock_wrong"]
    assert site.times["level"] == list(range(3, 12))
    assert site.times["rain"][-6:] == list(range(6, 12))


@pytest.mark.parametrize("gateway_goes_back", [0, 5000])
def test_a_gateway_that_boots_in_the_past_takes_its_time_from_the_devices(site, gateway_goes_back):
    """The power is off from hour 4 to 12, and the gateway's clock is set at hour 20."""
    hours = [*range(4), *range(12, 24)]
    for hour in hours:
        arrival = hour - (8 + gateway_goes_back) * (12 <= hour < 20)
        site.send("pump", None, arrival)
        site.send("level", hour, arrival)
        site.send("rain", hour, arrival)
    assert site.times["level"] == site.times["rain"] == hours
    assert site.times["pump"][-9:] == hours[-9:]  # the first three are timed before it is known
    assert (site.events, site.drops) == ([], {})


def test_a_true_gap_is_crossed_at_once(site):
    site.send("level", 0)
    site.send("level", 9000)
    assert site.times["level"] == [0, 9000]


@pytest.mark.parametrize("stamped", [True, False])
def test_a_site_follows_clocks_that_all_step_back(site, stamped):
    for hour in 100, 101, 102, 103, 4, 5, 6, 7:
        site.send("level", hour if stamped else None, hour)
    assert site.times["level"][4:] == [4, 5, 6, 7]
    assert site.events == ["clock_stepped"]
    assert (site.back_to - START) / HOUR == pytest.approx(3, abs=0.001)


@pytest.mark.parametrize("pace", [0, 0.003])
def test_a_backlog_keeps_its_stamps_however_old(site, pace):
    for hour in range(2000, 2010):
        site.send("level", hour)
    for hour in range(20):
        site.send("level", hour, 2009.9 + pace * hour)
    assert site.times["level"][10:] == list(range(20))
    assert site.events == []


def test_a_device_behind_a_slow_link_keeps_its_stamps(site):
    for hour in range(24, 34):
        site.send("level", hour)
        site.send("rain", hour - 24, hour)
    assert site.times["rain"] == list(range(10))


@pytest.mark.parametrize("kept", [12, 6])
def test_unstamped_messages_that_queued_are_spread_by_their_interval_and_marked(site, kept):
    for hour in range(5):
        site.send("rain", None, hour)
    for count in range(kept):  # a broker with a short queue keeps the oldest
        site.send("rain", None, 16.5 + count / 1e6)
    site.pause()
    assert site.times["rain"] == list(range(5 + kept))
    assert site.times[GUESSED] == list(range(5, 5 + kept))
    assert site.events == ["backlog_spread"]


@pytest.mark.parametrize("count", [1, 2])
def test_a_device_that_was_only_silent_keeps_its_times_of_arrival(site, count):
    for hour in range(5):
        site.send("rain", None, hour)
    for repeat in range(count):
        site.send("rain", None, 30 + repeat / 1e6)
    site.pause()
    assert site.times == {"rain": [0, 1, 2, 3, 4] + [30] * count}
