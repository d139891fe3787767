import pytest

from edge_estimator.service.mqtt.router import TopicRouter
from edge_estimator.settings.daemon import MqttSettings
from tests.support.sites import tank


def routes(*topics):
    sites = {t: tank(sensors={"level": {"quantity": "level", "topic": t}}) for t in topics}
    return TopicRouter(sites, MqttSettings(prefix="out"))


@pytest.mark.parametrize(
    ("topics", "filters"),
    [
        (["a/b", "a/+", "c"], ["a/+", "c"]),
        (["a/+", "a/#", "a", "a/b/#"], ["a/#"]),
        (["+/+", "a/#"], ["+/#"]),
        (["a/#", "a/+/#"], ["a/#"]),
        (["a/b/+", "a/+/c", "a/d/e", "a/+", "b/+/c"], ["a/+", "a/+/+", "b/+/c"]),
        (["#", "$SYS/x"], ["#", "$SYS/x"]),
    ],
)
def test_no_two_subscriptions_match_one_topic(topics, filters):
    assert routes(*topics).filters == filters


def test_a_topic_reaches_every_site_that_reads_it():
    assert routes("a/b", "a/+", "c").sites("a/b") == ("a/+", "a/b")


def test_our_own_estimates_reach_only_a_site_that_asks_for_them_by_name():
    assert routes("#", "out/site/a/estimate").sites("out/site/a/estimate") == (
        "out/site/a/estimate",
    )


def test_notes_are_routed_only_if_they_are_turned_on():
    sites = {"a": tank(sensors={"level": {"quantity": "level", "topic": "out/site/#"}})}
    for notes, readers in (False, ()), (True, ("a",)):
        routes = TopicRouter(sites, MqttSettings(prefix="out", notes=notes))
        assert routes.sites("out/site/a/note") == readers
    assert TopicRouter({}, MqttSettings(notes=True)).filters == ["edge-estimator/site/+/note"]
