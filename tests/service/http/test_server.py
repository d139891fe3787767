import asyncio

import pytest
from aiohttp import web

from edge_estimator.service.http import connections
from edge_estimator.service.http.server import is_allowed, serve_http
from edge_estimator.service.metrics import Metrics
from edge_estimator.settings.daemon import HttpSettings
from tests.support.live import free_port


@pytest.mark.parametrize(
    ("host", "allowed"),
    [
        *(
            (host, True)
            for host in ("localhost:9477", "192.0.2.7", "[::1]:80", "Gateway.Example.:443")
        ),
        *((host, False) for host in ("other.example", "localhost.other.example", "127.0.0.1.x")),
    ],
)
def test_only_the_allowed_names_and_bare_addresses_are_answered(host, allowed):
    assert (
        is_allowed(host, HttpSettings(allowed_hosts=["gateway.example"]).allowed_hosts) is allowed
    )
    assert is_allowed(host, HttpSettings().allowed_hosts)


def test_idle_clients_make_room_and_are_closed_in_the_end(monkeypatch, caplog):
    monkeypatch.setattr(connections, "MOST_CONNECTIONS", 5)
    monkeypatch.setattr(connections, "_IDLE", 1.5)
    settings = HttpSettings(port=free_port(), allowed_hosts=[])

    async def ask(text):
        reader, writer = await asyncio.open_connection(settings.host, settings.port)
        writer.write(text)
        try:
            return await reader.read()
        except ConnectionResetError:
            return b""
        finally:
            writer.close()

    async def file(_):
        return web.FileResponse(__file__)

    async def run():
        page = [web.get("/", file)]
        async with serve_http(settings, Metrics({}), list, page), asyncio.timeout(20):
            idle = [asyncio.create_task(ask(b"GET / HTTP/1.1\r\n")) for _ in range(12)]
            await asyncio.wait(idle, return_when=asyncio.FIRST_COMPLETED)
            answers = [
                await ask(b"GET / HTTP/1.0\r\nHost: %b\r\n\r\n" % host)
                for host in (b"localhost", b"x")
            ]
            return answers, await asyncio.gather(*idle)

    answers, idle = asyncio.run(run())
    assert [answer.split()[1] for answer in answers] == [b"200", b"403"]
    assert idle == [b""] * 12
    assert (answers[0].count(b"\nimport pytest"), caplog.text) == (1, "")
