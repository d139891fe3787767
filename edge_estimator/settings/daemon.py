"""The tables beside the sites: broker, HTTP, store, display, logs and fleet."""

import os
import re
import socket
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ByteSize,
    Field,
    SecretStr,
    model_validator,
)

from edge_estimator.models.options import Duration, Options
from edge_estimator.settings.names import Name, Topic, TopicLevel
from edge_estimator.settings.problems import KeyProblem

LOOPBACK = "127.0.0.1"

config_folder: ContextVar[Path] = ContextVar("config_folder")
"""Where relative paths start while a file is being validated."""


def beside_config(path: Path) -> Path:
    """Expand a path, and resolve it against the configuration file's folder."""
    return config_folder.get(Path()) / Path(os.path.expandvars(path)).expanduser()


def _host(host: str) -> str:
    if "/" in host or host.count(":") == 1 or not all(host.rstrip(".").split(".")):
        raise ValueError('must be a bare name or address, like "broker.local"; port is its own key')
    return host


def _plain_name(host: str) -> str:
    return host.lower().removesuffix(".")


def _web_path(path: str) -> str:
    if not re.fullmatch(r"/[!-~]*", path):
        raise ValueError('must be the path at which the broker listens, like "/mqtt"')
    return path


LocalPath = Annotated[Path, AfterValidator(beside_config)]
Host = Annotated[Name, AfterValidator(_host)]
Port = Annotated[int, Field(ge=1, le=65535)]
Size = Annotated[ByteSize, Field(ge=10_000)]


class TlsSettings(Options):
    """The files for TLS. The server's certificate and name are always verified."""

    ca_file: LocalPath | None = None
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None
    alpn: Annotated[str, Field(pattern=r"^[!-~]{1,255}$")] | None = None

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if self.key_file and not self.cert_file:
            raise KeyProblem(("cert_file",), "is required with key_file; add the certificate")
        return self


def _switch(given: object) -> object:
    return {"true": {}, "false": None}.get(str(given).lower(), given)


Tls = Annotated[TlsSettings | None, BeforeValidator(_switch)]


class MqttSettings(Options):
    """The broker and this daemon's session on it."""

    host: Host = LOOPBACK
    port: Port | None = None
    client_id: TopicLevel = "edge-estimator-" + socket.gethostname().partition(".")[0]
    username: str | None = None
    password: SecretStr | None = None
    password_file: LocalPath | None = None
    tls: Tls = None
    websocket: Annotated[str, AfterValidator(_web_path)] | None = None
    protocol: Annotated[Literal["3.1.1", "5"], BeforeValidator(str)] = "3.1.1"
    keepalive: Annotated[Duration, Field(ge=5, le=65535)] = 30.0
    prefix: Topic = "edge-estimator"
    metrics_interval: Annotated[Duration, Field(ge=1)] = 60.0
    publish_interval: Annotated[Duration, Field(ge=0)] = 0.0
    publish_profile: bool = True
    embedded: bool = False
    plain_numbers: bool = False
    notes: bool = False
    home_assistant: bool = False
    home_assistant_prefix: Topic = "homeassistant"

    @property
    def broker_port(self) -> int:
        """The configured port, or else the standard one for this kind of connection."""
        plain, secure = (80, 443) if self.websocket else (1883, 8883)
        return self.port or (secure if self.tls else plain)

    @property
    def address(self) -> str:
        """The broker's host and port, as messages name it."""
        return f"{self.host}:{self.broker_port}"

    @property
    def retains_state(self) -> bool:
        """Whether the sites' present state is kept on retained topics of its own."""
        return self.plain_numbers or self.home_assistant

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        if self.password and self.password_file:
            raise KeyProblem(("password_file",), "is given beside password; remove one")
        if (self.password or self.password_file) and self.username is None:
            raise KeyProblem(("username",), "is required with a password; add it")
        if self.embedded and self.websocket:
            raise KeyProblem(("websocket",), "is not served by the embedded broker; remove it")
        if self.embedded and (self.host not in (LOOPBACK, "localhost") or self.tls):
            raise KeyProblem(("embedded",), "listens on loopback only; remove host and tls")
        return self


class DaemonSettings(Options):
    """How a gateway's daemon uses the processor."""

    workers: Annotated[int, Field(ge=0, le=64)] = 0


class HttpSettings(Options):
    """Where the status page, /metrics and /healthz are served."""

    host: Host = LOOPBACK
    port: Port = 9477
    allowed_hosts: list[Annotated[Host, AfterValidator(_plain_name)]] | None = None


class StorageSettings(Options):
    """The folder of the store, and the size limits of its parts."""

    path: LocalPath = Field(Path("state"), validate_default=True)
    journal_limit: Size = ByteSize(256_000_000)
    outbox_limit: Size = ByteSize(512_000_000)
    history_limit: Size = ByteSize(64_000_000)
    archive_limit: Size = ByteSize(256_000_000)
    checkpoint_interval: Annotated[Duration, Field(gt=0)] = 300.0
    commit_interval: Annotated[Duration, Field(ge=0, le=60)] = 5.0


Units = Literal["metric", "us"]


class DisplaySettings(Options):
    """How the page, the plots and the advice in words show amounts. Messages stay as they are."""

    units: Annotated[Units, BeforeValidator(lambda given: str(given).lower())] = "metric"


class LogSettings(Options):
    """Logs are readable on a terminal and JSON otherwise."""

    level: Annotated[
        Literal["debug", "info", "warning", "error"], BeforeValidator(lambda v: str(v).lower())
    ] = "info"


def _server(address: str) -> str:
    match = re.fullmatch(r"(?:nats://)?([\w.-]+|\[[\da-fA-F:]+\])(?::(\d+))?", address)
    if not match or not 0 < int(match[2] or 1) < 2**16:
        raise ValueError('must be like "nats-1:4222"; username, password and tls have their keys')
    return f"{match[1]}:{match[2] or 4222}"


def _fleet_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,32}", name):
        raise ValueError("needs 1 to 32 letters, digits, - or _")
    return name


class ClusterSettings(Options):
    """The NATS servers, and what the fleet keeps on them."""

    servers: list[Annotated[str, AfterValidator(_server)]] = Field(["127.0.0.1:4222"], min_length=1)
    username: str | None = None
    password: SecretStr | None = None
    token: SecretStr | None = None
    credentials_file: LocalPath | None = None
    tls: Tls = None
    name: Annotated[str, AfterValidator(_fleet_name)] = "fleet"
    partitions: Annotated[int, Field(ge=1, le=1024)] = 32
    replicas: Annotated[int, Field(ge=1, le=5)] = 3
    failover: Annotated[Duration, Field(ge=1, le=3600)] = 10.0
    stream_limit: Size = ByteSize(1_000_000_000)

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise KeyProblem(("username",), "and password go together; give both")
        ways = [key for key in ("username", "token", "credentials_file") if getattr(self, key)]
        if len(ways) > 1:
            raise KeyProblem((ways[1],), f"is given beside {ways[0]}; remove one")
        return self
