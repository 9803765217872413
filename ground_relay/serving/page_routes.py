"""The live page's routes. The page asks for each update, so a slow browser holds nothing up."""

import asyncio
from collections.abc import Awaitable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from aiohttp import web

from ground_relay.collecting.state import RelayState
from ground_relay.serving.access import Access
from ground_relay.serving.network_view import network_view
from ground_relay.serving.page import FILES, plotly_script
from ground_relay.serving.page_outages import Plan
from ground_relay.serving.view import view
from navcore.errors import RingnavError
from navcore.wire.outage_command import Switched


class Switch(Protocol):
    def __call__(
        self, action: str, stations: Sequence[str], satellites: Sequence[str] = ()
    ) -> Awaitable[Switched]:
        """Starts ("start") or ends ("stop") an outage of some stations, or the cut of some satellites.

        Raises RingnavError if the feed will not.
        """


_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_LAST_WORD_WAIT_S = 20.0
_USAGE = 'send {"action": "start" or "stop", "stations": [names, or none for all]}, or "satellites" to cut'


class ResultsPlace(NamedTuple):
    """Where the page sends its reader once the run is over."""

    folder: str  # as the user named it
    report: bool  # whether a launcher will write report.html there


class LivePage:
    def __init__(
        self, state: RelayState, switch: Switch, access: Access, results: ResultsPlace | None
    ) -> None:
        self._state, self._switch, self._access, self._results = state, switch, access, results
        self._switched: Switched | None = None
        self._about, self._planned = state.about, Plan(state.about)
        self._closing = asyncio.Event()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._file),
            web.get("/page/{name:[a-z.]+}", self._file),
            web.get("/page-view", self._view),
            web.get("/page-end", self._last_word),
            web.post("/outage", self._outage),
        ]

    async def _file(self, request: web.Request) -> web.StreamResponse:
        name = request.match_info.get("name", "index.html")
        path = plotly_script() if name == "plotly.js" else FILES / name
        if path.suffix not in _TYPES or path.name not in (entry.name for entry in path.parent.iterdir()):
            raise web.HTTPNotFound
        return web.FileResponse(path, headers={"Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8"})

    def _shown(self, request: web.Request) -> dict[str, Any]:
        if (about := self._state.about) is not self._about:
            self._about, self._planned = about, Plan(about)
        more = {
            "network": network_view(self._state, self._switched),
            "switches": self._access.switches(request),
        }
        return view(self._state, self._planned, self._switched) | more

    async def _view(self, request: web.Request) -> web.Response:
        return web.json_response(self._shown(request))

    async def _last_word(self, request: web.Request) -> web.Response:
        """The page keeps this request waiting, since the relay is gone a moment after the run's end."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_WORD_WAIT_S):
                await self._closing.wait()
        if not (self._closing.is_set() and self._state.entries["end"]):
            return web.json_response({"over": None})
        over, results = "ended" if self._state.ended else "stopped", self._results and self._results._asdict()
        return web.json_response(self._shown(request) | {"over": over, "results": results})

    async def close(self, _: web.Application) -> None:
        self._closing.set()

    async def _outage(self, request: web.Request) -> web.Response:
        self._access.check_switching(request)
        try:
            body = await request.json()
            # A misspelt "stations", or an empty list of satellites, must not come to mean all stations.
            key = "satellites" if body.get("satellites") else "stations"
            action, names = body["action"], body.get(key, [])
            sound = body.keys() <= {"action", key} and isinstance(names, list)
            sound = sound and action in ("start", "stop") and all(name.encode() for name in names)
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            sound = False
        if not sound:
            raise web.HTTPBadRequest(text=_USAGE)
        try:
            self._switched = await self._switch(action, *([names] if key == "stations" else [(), names]))
        except RingnavError as error:
            raise web.HTTPConflict(text=str(error)) from None
        cut = {"cut_off": self._switched.cut_off} if key == "satellites" else {}
        return web.json_response({"stations_off": self._switched.stations_off} | cut)
