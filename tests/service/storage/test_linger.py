"""The wait before a commit, against a simulated broker with a window of unacknowledged messages."""

import math
from collections import deque

import pytest

from edge_estimator.service.storage.linger import Linger

LINK = 0.001


def commits(sent, window=20, interval=5.0):
    """Each commit's time, with the times at which its messages were sent to the broker."""
    linger, waiting, done = Linger(interval), deque(1000 + time for time in sent), []
    now, due, held = 0.0, math.inf, []
    while waiting or held:
        arrives = max(waiting[0], now) + LINK if waiting and len(held) < window else math.inf
        if arrives < due:
            held.append(waiting.popleft())
            due = linger.hold(now := arrives)
        else:
            linger.release(now := due)
            linger.acknowledged(now)
            done.append((now, held))
            due, held = math.inf, []
    return done


def longest_wait(done):
    return max(time - held[0] for time, held in done)


@pytest.mark.parametrize("phases", [[0], [0, 0, 0, 0], [0, 0.02, 0.4, 0.47]])
def test_the_samples_of_a_ship_share_commits(phases):
    done = commits([second + phase for second in range(600) for phase in phases])
    assert len(done) <= 600 / 5 + 3
    assert longest_wait(done) <= 5 + 2 * LINK


def test_messages_that_come_seldom_do_not_wait():
    done = commits([900 * sample + 0.01 * topic for sample in range(10) for topic in range(3)])
    assert longest_wait(done) < 0.05


@pytest.mark.parametrize("window", [1, 2, 5, 20, 200])
@pytest.mark.parametrize("period", [0.02, 0.3, 1, 2.4, 2.4999, 2.5])
def test_no_window_is_so_small_that_the_daemon_falls_behind(window, period):
    """A message may wait in the broker for one commit, and then in the daemon for its own."""
    waits = 1 if window >= 20 else 2
    assert longest_wait(commits([period * k for k in range(20_000)], window)) <= 5.1 * waits


@pytest.mark.parametrize("window", [1, 20])
def test_a_backlog_drains_at_the_pace_of_the_link(window):
    done = commits([*range(10), *[10] * 5000], window)
    assert done[-1][0] - 1010 < 3 + 3 * 5000 * LINK


def test_an_interval_of_zero_commits_every_message():
    assert len(commits(range(50), interval=0)) == 50
