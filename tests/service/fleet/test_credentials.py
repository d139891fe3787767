"""Signing in to a NATS server that trusts an operator, as hosted ones do."""

import asyncio
import base64
import json
import secrets

import nkeys
import pytest

from edge_estimator.service.fleet.nats_client import NatsClient
from edge_estimator.service.metrics import Metrics
from edge_estimator.settings.daemon import ClusterSettings
from edge_estimator.settings.errors import InputError
from tests.support.fleet import Servers


def pair(prefix):
    return nkeys.from_seed(nkeys.encode_seed(secrets.token_bytes(32), prefix))


def token(issuer, subject, kind, **claims):
    def part(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    names = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode()}
    parts = (
        {"typ": "JWT", "alg": "ed25519-nkey"},
        names | {"nats": {"type": kind, "version": 2, **claims}},
    )
    signed = b".".join(part(json.dumps(each).encode()) for each in parts)
    return (signed + b"." + part(issuer.sign(signed))).decode()


async def joins(servers, **keys):
    nats = NatsClient(ClusterSettings(servers=servers.addresses, **keys), Metrics({}))
    await asyncio.wait_for(nats.connect(), 20)
    connected = nats.client.is_connected
    await nats.client.close()
    return connected


def test_a_credentials_file_signs_in(tmp_path):
    operator, user = pair(nkeys.PREFIX_BYTE_OPERATOR), pair(nkeys.PREFIX_BYTE_USER)
    system, account = (pair(nkeys.PREFIX_BYTE_ACCOUNT) for _ in range(2))
    free = dict.fromkeys(("subs", "data", "payload"), -1)
    accounts = {
        a.public_key.decode(): token(operator, a, "account", limits=free | {"conn": -1})
        for a in (system, account)
    }
    blocks = {
        "NATS USER JWT": token(account, user, "user", **free),
        "USER NKEY SEED": user.seed.decode(),
    }
    text = "".join(f"-----BEGIN {k}-----\n{v}\n------END {k}------\n\n" for k, v in blocks.items())
    (file := tmp_path / "user.creds").write_text(text)
    trust = {
        "operator": token(operator, operator, "operator"),
        "system_account": system.public_key.decode(),
    }
    servers = Servers(tmp_path, 1, resolver="MEMORY", resolver_preload=accounts, **trust)
    try:
        assert asyncio.run(joins(servers, credentials_file=file))
        with pytest.raises(InputError, match="give a user's"):
            asyncio.run(joins(servers, credentials_file=tmp_path / "nats-0.json"))
    finally:
        servers.stop()


def test_a_token_signs_in(tmp_path):
    servers = Servers(tmp_path, 1, authorization={"token": "open-sesame"})
    try:
        assert asyncio.run(joins(servers, token="open-sesame"))
    finally:
        servers.stop()
