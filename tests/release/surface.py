"""Collects the names that a user's program can depend on, from an installed command."""

import csv
import json
import re
from datetime import datetime
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.release.installation import Scenario, leaves, running_broker, running_nats
from tests.support.live import wait_for

ROUTES = "/", "/healthz", "/metrics", "/history.csv?site=field", "/history.json?site=field"


def surface(installation, release, folder):
    """Return the sorted names that an installation shows when it is given a release's inputs."""
    script = Path(__file__).with_name("python_names.py")
    names = {f"python {line}" for line in installation.run("python", script).stdout.splitlines()}
    names.update(_command_line(installation))
    for subject in "config", "estimate", "event":
        schema = json.loads(installation.run("edge-estimator", "schema", subject).stdout)
        names.update(f"{subject} {key}" for key in _schema_keys(schema, schema["$defs"]))
    for role, collect in ("gateway", _gateway), ("fleet", _fleet):
        (place := folder / role).mkdir()
        with running_broker(place) as client:
            found = collect(installation, Scenario(release, place), client)
            names.update(f"{role} {name}" for name in found)
    return sorted(names)


def _command_line(installation, *command):
    """Yield the commands, flags and choices that begin a row of the help, in boxes or plain."""
    text = installation.run("edge-estimator", *command, "--help").stdout
    text, prefix = re.sub(r"\x1b\[[\d;]*m", "", text), " ".join(["edge-estimator", *command])
    yield prefix
    for name, short, rest in re.findall(r"(?m)^(?:[│|][ *]+|  )([\w-]+),? +(-\w )?(.*)", text):
        flags = [flag for flag in (name, short.strip()) if flag.startswith("-")]
        yield from (f"{prefix} {flag}" for flag in flags)
        if choices := re.search(r"(?<=<)[\w-]+(\|[\w-]+)+|(?<=One of: )[^.]+", rest):
            for choice in re.findall(r"[\w-]+", choices[0]):
                yield " ".join([prefix, *flags[:1], choice])
    for name in () if command else re.findall(r"(?m)^[│| ] (\w[\w-]*) ", text):
        yield from _command_line(installation, *command, name)


def _schema_keys(schema, definitions, path=""):
    """Yield each key and choice by its table. One that only some kind has names it in brackets."""
    if not isinstance(schema, dict):
        return
    inner = [(part, path) for key in ("allOf", "anyOf", "oneOf") for part in schema.get(key, ())]
    inner += [(schema.get("else"), path), (schema.get("items"), path)]
    inner.append((schema.get("additionalProperties"), f"{path}.*"))
    if "$ref" in schema:
        inner.append((definitions[schema["$ref"].rpartition("/")[2]], path))
    if "if" in schema:
        kinds = {key.partition(" = ")[2] for key in _schema_keys(schema["if"], definitions)}
        inner.append((schema.get("then"), path + "".join(f"[{k}]" for k in sorted(kinds) if k)))
    for key, part in schema.get("properties", {}).items():
        yield (below := f"{path}.{key}".lstrip("."))
        inner.append((part, below))
    for choice in [schema["const"]] if "const" in schema else schema.get("enum", ()):
        yield f"{path} = {json.dumps(choice)}".replace('"', "'")
    for part, below in inner:
        yield from _schema_keys(part, definitions, below)


def _gateway(installation, scenario, client):
    with installation.daemon(scenario.folder, client) as daemon:
        scenario.configure(daemon, 'home_assistant = true\nmetrics_interval = "1 s"').start()
        estimates = scenario.play(client, "checkpointed", "pending", "next")
        await_plain_numbers(client, {site: e["time"] for site, e in estimates.items()})
        wait_for(lambda: all(client.on(f"/{site}/home-assistant") for site in estimates))
        reports = len(client.on("/metrics"))
        wait_for(lambda: len(client.on("/metrics")) > reports)
        yield from _http(daemon)
        for site in estimates:
            header = next(csv.reader(daemon.get(f"/history.csv?site={site}")[1].splitlines()))
            # The depths of a profile's cells are a result, which may be corrected.
            yield from (f"column {site} {re.sub('@.*', '@DEPTH', name)}" for name in header)
        daemon.stop()
        wait_for(lambda: b"offline" in client.on("/status"))  # all else came before it
    yield from _topics(client)
    yield from _message_keys(client)


def _fleet(installation, scenario, client):
    with running_nats(scenario.folder) as servers:
        config = scenario.fleet_config(client, servers)
        with (
            installation.member(config, "bridge") as bridge,
            installation.member(config, "worker") as worker,
        ):
            scenario.play(client, "checkpointed", "pending", "next")
            yield from (f"bridge {name}" for name in _http(bridge))
            yield from (f"worker {name}" for name in _http(worker))
    yield from _topics(client)


def await_plain_numbers(client, times):
    """Wait until each site's plain numbers are those of the given time."""
    for site, time in times.items():
        seconds = b"%d" % datetime.fromisoformat(time).timestamp()
        wait_for(lambda site=site, seconds=seconds: seconds in client.on(f"/{site}/time"), 20)


def _http(process):
    yield from (f"route {route}" for route in ROUTES if process.get(route)[0] == 200)
    yield from (f"healthz {key}" for key in json.loads(process.get("/healthz")[1]))
    for family in text_string_to_metric_families(process.get("/metrics")[1]):
        for sample in family.samples:
            if sample.name.startswith("edge_estimator_") and not sample.name.endswith("_created"):
                yield f"metric {sample.name} is a {family.type}"
                yield from (f"metric {sample.name} by {label}" for label in sample.labels)


def _published(client):
    return [m for m in client.messages if m.topic.startswith(("edge-estimator/", "homeassistant/"))]


def _topics(client):
    return (f"topic {message.topic}" for message in _published(client))


def _message_keys(client):
    for message in _published(client):
        *_, sender, kind = message.topic.split("/")
        if kind in ("estimate", "event", "health", "metrics"):
            document = json.loads(message.payload)
            subject = f"{kind} {document.get('kind', sender)}"
            yield from (f"{subject} {key}" for key in document)  # an empty table may have filled
            for path, value in leaves(document):
                if not path.endswith(".observed"):  # it comes and goes with the results
                    yield f"{subject} {path}"
                if isinstance(value, list) and value and isinstance(value[0], dict):
                    yield from (f"{subject} {path}.{key}" for key in value[0])
