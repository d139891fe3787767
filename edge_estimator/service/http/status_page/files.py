"""Serving the page's own files compressed, and only when a browser's copy is out of date."""

import gzip
import hashlib
from pathlib import Path

from aiohttp import web

_STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def static_routes() -> list[web.RouteDef]:
    """Return a route for each file. They are small, and held in memory."""
    return [
        _route("/" if path.name == "index.html" else f"/static/{path.name}", path)
        for path in _STATIC.iterdir()
        if path.suffix in _TYPES
    ]


def _route(address: str, path: Path) -> web.RouteDef:
    plain = path.read_bytes()
    packed, tag = gzip.compress(plain), f'W/"{hashlib.sha256(plain).hexdigest()[:16]}"'
    headers = {"ETag": tag, "Vary": "Accept-Encoding"}
    content = headers | {"Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8"}

    async def serve(request: web.Request) -> web.Response:
        if tag in request.headers.get("If-None-Match", ""):
            return web.Response(status=304, headers=headers)
        if "gzip" in request.headers.get("Accept-Encoding", ""):
            return web.Response(body=packed, headers=content | {"Content-Encoding": "gzip"})
        return web.Response(body=plain, headers=content)

    return web.get(address, serve)
