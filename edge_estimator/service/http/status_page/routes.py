"""The status page's routes. All are read-only, and read the history on a thread of their own."""

import asyncio
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from urllib.parse import quote
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
from aiohttp import web
from pydantic_core import from_json

from edge_estimator.ingest.reading import SECOND
from edge_estimator.models.terms import Array
from edge_estimator.service.concurrency import DaemonThreadPool
from edge_estimator.service.history.buffer import MOST_LOADS, RECENT_LIMITS
from edge_estimator.service.history.reader import HistoryReader
from edge_estimator.service.http.status_page import summary
from edge_estimator.service.http.status_page.downloads import as_csv, as_json, loads_csv
from edge_estimator.service.http.status_page.files import static_routes
from edge_estimator.service.http.status_page.series import series
from edge_estimator.service.runtime.status import SiteStatus
from edge_estimator.service.storage.chunks import Chunk
from edge_estimator.settings.daemon import Units
from edge_estimator.site.display.charts import ChartMaker
from edge_estimator.site.display.figures import Viewer
from edge_estimator.site.display.stories import story_of
from edge_estimator.site.output.loads import latest_versions
from edge_estimator.site.output.messages import Document, encode

_DOWNLOADS = {"csv": (as_csv, "text/csv"), "json": (as_json, "application/json")}
_AT_A_TIME = 50
"""Sites that the overview describes before the event loop runs other work."""


class StatusPage:
    """Answers the page's requests. The site is in the query, since a path cannot hold ``..``."""

    def __init__(
        self,
        sites: Mapping[str, SiteStatus],
        unsaved: Callable[[str], list[Chunk]],
        reader: HistoryReader,
        problems: Callable[[], list[str]],
        units: Units,
    ) -> None:
        self._sites, self._unsaved, self._reader, self._problems = sites, unsaved, reader, problems
        self._units, self._thread = units, DaemonThreadPool("page", 1)

    def routes(self) -> list[web.RouteDef]:
        """Return the routes for the HTTP server."""
        return [
            *static_routes(),
            web.get("/page/overview", self._overview),
            web.get("/page/site", self._site),
            web.get("/page/charts", self._charts),
            web.get("/history.{format:csv|json}", self._download, allow_head=False),
            web.get("/loads.csv", self._download_loads),
        ]

    async def close(self) -> None:
        """Close the history's reader, after any read that is under way."""
        await self._thread.run(self._reader.close)
        self._thread.close()

    async def _overview(self, _: web.Request) -> web.Response:
        rows = []
        for count, (name, site) in enumerate(list(self._sites.items()), 1):
            rows.append(summary.overview_row(name, site, self._units))
            if count % _AT_A_TIME == 0:
                await asyncio.sleep(0)
        return _json(encode({"problems": self._problems(), "sites": rows}))

    async def _site(self, request: web.Request) -> web.Response:
        name, site, unsaved = self._find(request)
        lists = await self._thread.run(self._lists, name, unsaved)
        details = summary.details(name, site, self._viewer(request, site), lists)
        details["alone"] = len(self._sites) == 1
        return _json(encode({"problems": self._problems(), "site": details}))

    async def _charts(self, request: web.Request) -> web.Response:
        name, site, unsaved = self._find(request)
        if not (seconds := request.query.get("seconds", "0")).isdecimal() or len(seconds) > 10:
            raise web.HTTPBadRequest(text="seconds: give a whole number, or leave it out for all")
        settings, viewer, current = site.settings, self._viewer(request, site), site.valid
        wanted = request.query.get("parts", "lead").split(",")

        def draw() -> bytes:
            found = series(self._reader.spans(name, unsaved, int(seconds) * SECOND))
            if not found.has_values:
                return b"{}"
            lists = self._lists(name, unsaved)
            found.events = [*lists["event"], *lists["note"], *lists["load"]]
            found.current = current
            maker = ChartMaker(settings, found, viewer)
            story = story_of(settings, maker.latest)
            parts = {"lead": story.lead, "more": story.more, "rest": story.rest}
            charts = {part: make(maker) for part, make in parts.items() if part in wanted}
            return msgspec.json.encode(charts, enc_hook=_short)

        return _json(await self._thread.run(draw))

    async def _download(self, request: web.Request) -> web.StreamResponse:
        (name, _, unsaved), ending = self._find(request), request.match_info["format"]
        write, content_type = _DOWNLOADS[ending]
        pieces = write(await self._thread.run(self._reader.spans, name, unsaved))
        response = web.StreamResponse(headers=_attachment(f"{name}.{ending}"))
        response.content_type, response.charset = content_type, "utf-8"
        response.enable_compression()
        with suppress(ConnectionError):  # the download was cancelled
            await response.prepare(request)
            while (piece := await self._thread.run(next, pieces, None)) is not None:
                await response.write(piece)
        return response

    async def _download_loads(self, request: web.Request) -> web.Response:
        name, _, unsaved = self._find(request)
        loads = await self._thread.run(self._loads, name, unsaved, MOST_LOADS)
        headers = _attachment(f"{name}-loads.csv")
        body = loads_csv(reversed(loads))
        return web.Response(body=body, headers=headers, content_type="text/csv", charset="utf-8")

    def _loads(self, name: str, unsaved: Sequence[Chunk], count: int) -> list[Document]:
        """Return a ship's latest loads, newest first."""
        lines = self._reader.recent(f"{name}/load", count, unsaved)
        loads = latest_versions(from_json(text) for _, text in lines)
        return sorted(loads, key=lambda load: load["times"]["loading_started"], reverse=True)

    def _find(self, request: web.Request) -> tuple[str, SiteStatus, list[Chunk]]:
        if (name := request.query.get("site", "")) not in self._sites:
            raise web.HTTPNotFound(text="There is no such site; add ?site= and a configured name.")
        return name, self._sites[name], self._unsaved(name)

    def _viewer(self, request: web.Request, site: SiteStatus) -> Viewer:
        """Return the viewer in the browser's time zone, or in the site's if that is unknown."""
        try:
            return Viewer(self._units, ZoneInfo(request.query["zone"]))
        except (KeyError, ValueError, OSError):
            return Viewer(self._units, site.settings.timezone)

    def _lists(self, name: str, unsaved: Sequence[Chunk]) -> dict[str, list[Document]]:
        shown = {
            kind: [from_json(text) for _, text in self._reader.recent(f"{name}/{kind}", n, unsaved)]
            for kind, n in RECENT_LIMITS.items()
            if kind != "load"
        }
        return shown | {"load": self._loads(name, unsaved, RECENT_LIMITS["load"])}


def _short(numbers: Array) -> object:
    """Return numbers as a list, with no more digits than a chart of them can show."""
    finite = numbers[np.isfinite(numbers)]
    spread = float(np.ptp(finite) or abs(finite.max())) if finite.size else 0.0
    return numbers.round(max(4 - math.floor(math.log10(spread or 1)), 0)).tolist()


def _attachment(filename: str) -> dict[str, str]:
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(filename, safe='')}"}


def _json(body: bytes) -> web.Response:
    response = web.Response(body=body, content_type="application/json")
    response.enable_compression()
    return response
