"""The questions about the broker, and the ``[mqtt]`` table of a draft."""

from getpass import getpass
from typing import Any
from urllib.parse import urlsplit

from edge_estimator.cli.init.prompt import ask, complain, confirm, unless_none
from edge_estimator.ingest.autoconfig.draft import key_lines
from edge_estimator.models.drafting import DraftKeys
from edge_estimator.service.logs import fix_for
from edge_estimator.service.mqtt.blocking import BlockingClient
from edge_estimator.settings.daemon import LOOPBACK, MqttSettings
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.problems import validate

_TLS_PORT = 8883
_SCHEMES = {"mqtt": False, "tcp": False, "mqtts": True, "ssl": True}
_FIXES = {
    "Not authorized": "check the user name and the password",
    "user name or password": "check the user name and the password",
    "certificate": "name its certificates in a file's [mqtt] table, and run init --listen FILE",
    "": "check its name and port, and that it runs; mqtts://NAME connects with TLS",
}
"""These speak of the answers, where the service's fixes name keys of a file."""


class Broker:
    """The broker that a file or the environment names, and what the user has answered of it."""

    def __init__(self, given: MqttSettings) -> None:
        self._given = given
        self.is_named = bool(given.model_fields_set & {"host", "port", "embedded"})
        self.answers: dict[str, Any] = {}

    @property
    def settings(self) -> MqttSettings:
        """All that is known of it."""
        return validate(MqttSettings, self._given.model_dump(exclude_unset=True) | self.answers)

    def ask(self) -> None:
        """Ask where the broker is and how to log in. Where there is none, one is embedded."""
        question = "Where is your MQTT broker, as NAME or NAME:PORT (none starts one here)?"
        if address := ask(question, unless_none(_address), LOOPBACK):
            self.answers = address
            self._ask_login()
        else:
            self.answers = {"embedded": True}

    def ask_until_connected(self) -> None:
        """Ask likewise for a broker that must be there, until it lets us in."""
        address = LOOPBACK
        while True:
            self.answers = ask(
                "Where is your MQTT broker, as NAME or NAME:PORT?", _address, address
            )
            self._ask_login()
            address = "mqtts://" * bool(self.settings.tls) + self.settings.address
            try:
                with BlockingClient(self.settings):
                    return
            except InputError as error:
                reason = str(error).partition("; ")[0]
                complain(f"{reason}; {fix_for(reason, _FIXES)}")

    def ask_home_assistant(self) -> None:
        """Ask whether to announce the site to Home Assistant, whose blueprint sends notes."""
        question = "Show the advice in Home Assistant, and let it report waterings?"
        if "home_assistant" not in self._given.model_fields_set and confirm(question, "yes"):
            self.answers |= {"home_assistant": True, "notes": True}

    def toml(self) -> str:
        """Return the table. It has a password only if that was typed."""
        keys = self._given.model_dump(
            mode="json", exclude_unset=True, exclude_none=True, exclude={"password"}
        )
        keys = {"host": self._given.host, **keys, **self.answers}
        if isinstance(tls := keys.pop("tls", None), dict | bool):
            files = tls if isinstance(tls, dict) else {}
            keys |= {f"tls.{key}": path for key, path in files.items()} or {"tls": True}
        lines = ["[mqtt]", *key_lines(DraftKeys(keys))]
        if self._given.password:
            lines.append("# The password is left out; put it in EDGE_ESTIMATOR_MQTT__PASSWORD.")
        return "\n".join(lines) + "\n"

    def _ask_login(self) -> None:
        given = self._given
        if not given.username and (name := ask("Its user name?", unless_none(str), "none")):
            self.answers["username"] = name
        needed = self.settings.username and not (given.password or given.password_file)
        if needed and (password := getpass("Its password (not shown)? ")):
            self.answers["password"] = password


def _address(answer: str) -> dict[str, Any]:
    problem = "give a name or an address, like homeassistant.local or 192.168.1.20:1883"
    try:
        parts = urlsplit(answer if "://" in answer else f"mqtt://{answer}")
        host, port = parts.hostname, parts.port
    except ValueError:
        raise ValueError(problem) from None
    if (
        parts.scheme not in _SCHEMES
        or not host
        or " " in host
        or host.isdecimal()
        or parts.username
    ):
        raise ValueError(problem)
    keys: dict[str, Any] = {"host": host, **({} if port is None else {"port": port})}
    keys |= {"tls": True} if _SCHEMES[parts.scheme] or port == _TLS_PORT else {}
    validate(MqttSettings, keys)
    return keys
