"""The HTTP server: /metrics, /healthz and the status page."""

import asyncio
import ipaddress
import os
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client.exposition import choose_encoder

from edge_estimator.service.http.connections import ConnectionLimit
from edge_estimator.service.metrics import Metrics
from edge_estimator.settings.daemon import HttpSettings
from edge_estimator.settings.errors import InputError

_HEADERS = {
    # The page draws a heat map as a data: image.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self' data:; "
        "style-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def is_allowed(host: str, names: Collection[str] | None) -> bool:
    """Return whether to answer a request with this Host header.

    A web page elsewhere can point a name of its own at this machine, but not a bare address.
    """
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    name = name.lower().removesuffix(".")
    with suppress(ValueError):
        return bool(ipaddress.ip_address(name))
    return names is None or name in ("", "localhost", *names)


@asynccontextmanager
async def serve_http(
    settings: HttpSettings,
    metrics: Metrics,
    problems: Callable[[], list[str]],
    page: Sequence[web.RouteDef] = (),
) -> AsyncIterator[None]:
    """Serve HTTP until the block ends."""

    async def scrape(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(metrics.registry), headers={"Content-Type": content_type})

    async def health(_: web.Request) -> web.Response:
        found = problems()
        stale = [name for name, site in metrics.sites.items() if site.silent]
        body = {"status": "failing" if found else "ok", "problems": found, "stale_sites": stale}
        return web.json_response(body, status=503 if found else 200)

    async def protect(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    @web.middleware
    async def check_host(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not is_allowed(request.headers.get("Host", ""), settings.allowed_hosts):
            raise web.HTTPForbidden(text="Add this host's name to http.allowed_hosts.")
        return await handler(request)

    limit = ConnectionLimit()
    app = web.Application(middlewares=[limit.follow, check_host])
    app.on_response_prepare.append(protect)
    app.add_routes([web.get("/metrics", scrape), web.get("/healthz", health), *page])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    assert runner.server
    closing = asyncio.create_task(limit.run())
    try:
        try:
            accept, loop = partial(limit.admit, runner.server), asyncio.get_running_loop()
            server = await loop.create_server(accept, settings.host, settings.port)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise InputError(
                f"http.port: cannot listen on {settings.host}:{settings.port}: {cause}; "
                "choose another port or host"
            ) from None
        try:
            yield
        finally:
            server.close()
    finally:
        closing.cancel()
        await runner.cleanup()
