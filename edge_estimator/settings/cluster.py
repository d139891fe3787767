"""The table that only a fleet's bridge and workers read."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, ByteSize, Field, SecretStr, model_validator

from edge_estimator.models.options import Duration, Options
from edge_estimator.settings.daemon import Size, Tls
from edge_estimator.settings.problems import KeyProblem


def _server(address: str) -> str:
    match = re.fullmatch(r"(?:nats://)?([\w.-]+|\[[\da-fA-F:]+\])(?::(\d+))?", address)
    if not match or not 0 < int(match[2] or 1) < 2**16:
        raise ValueError('must be like "nats-1:4222"; username, password and tls have their keys')
    return f"{match[1]}:{match[2] or 4222}"


def _name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,32}", name):
        raise ValueError("needs 1 to 32 letters, digits, - or _")
    return name


class ClusterSettings(Options):
    """The NATS servers, and what the fleet keeps on them."""

    servers: list[Annotated[str, AfterValidator(_server)]] = Field(["127.0.0.1:4222"], min_length=1)
    username: str | None = None
    password: SecretStr | None = None
    tls: Tls = None
    name: Annotated[str, AfterValidator(_name)] = "fleet"
    partitions: Annotated[int, Field(ge=1, le=1024)] = 32
    replicas: Annotated[int, Field(ge=1, le=5)] = 3
    failover: Annotated[Duration, Field(ge=1, le=3600)] = 10.0
    stream_limit: Size = ByteSize(1_000_000_000)

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise KeyProblem(("username",), "and password go together; give both")
        return self
