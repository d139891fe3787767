"""The HTTP server: /metrics, /healthz and the status page."""

import os
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client.exposition import choose_encoder

from edge_estimator.service.metrics import Metrics
from edge_estimator.settings.daemon import HttpSettings
from edge_estimator.settings.errors import InputError

_EMPTY = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
_HEADERS = {
    # Plotly starts from empty style elements and attributes, and draws a heat map as a data: image.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self' data:; "
        f"style-src 'self' 'unsafe-hashes' {_EMPTY}; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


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

    app = web.Application()
    app.on_response_prepare.append(protect)
    app.add_routes([web.get("/metrics", scrape), web.get("/healthz", health), *page])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, settings.host, settings.port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise InputError(
                f"http.port: cannot listen on {settings.host}:{settings.port}: {cause}; "
                "choose another port or host"
            ) from None
        yield
    finally:
        await runner.cleanup()
