"""The relay's web server: the live page, /health for a watchdog, and /metrics for Prometheus."""

import os
from collections.abc import Iterator, Mapping

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ground_relay.collecting.state import RelayState
from ground_relay.serving.access import TOKEN_VARIABLE, Access
from ground_relay.serving.page_routes import LivePage, ResultsPlace, Switch
from ground_relay.serving.view import message_ages_s
from navcore import gst

STATE = web.AppKey("state", RelayState)
_STALE_MESSAGES = 2  # intervals without a new message
_MOST_REQUEST_BYTES = 64 << 10
_HEADERS = {
    # Plotly writes its styles into the page, and makes its pictures as blobs.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline';"
    " img-src data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def build_app(state: RelayState, switch: Switch, results: ResultsPlace | None = None) -> web.Application:
    # From the environment alone, since every user of a host can read a command line.
    access = Access(os.environ.get(TOKEN_VARIABLE, "").strip())

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        access.check_name(request)
        return await handler(request)

    app = web.Application(middlewares=[guard], client_max_size=_MOST_REQUEST_BYTES)
    app[STATE] = state
    app.on_response_prepare.append(_add_headers)
    app.add_routes([web.get("/health", _health), web.get("/metrics", _metrics)])
    page = LivePage(state, switch, access, results)
    app.add_routes(page.routes())
    app.on_shutdown.append(page.close)
    return app


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


async def _health(request: web.Request) -> web.Response:
    state = request.app[STATE]
    satellites = state.run.header.satellites if state.run else ()
    stale_s = _STALE_MESSAGES * state.run.header.settings.message_interval_s if state.run else 0
    ages_s = message_ages_s(state)
    problems = {
        "not_connected": [satellite for satellite in satellites if not state.alive(satellite)],
        "stalled": [s for node in state.nodes.values() if node.stalled for s in node.satellites],
        "stale": [satellite for satellite in satellites if ages_s.get(satellite, stale_s) >= stale_s],
        "unhealthy": sorted(satellite for satellite, message in state.latest.items() if not message.healthy),
    }
    if state.epoch is None:
        status = "starting"
    elif not state.feed_connected or set(satellites) <= {*problems["stale"], *problems["unhealthy"]}:
        status = "down"
    else:
        status = "degraded" if any(problems.values()) else "ok"
    answer = {
        "status": status,
        "run": state.run and state.run.id,
        "time": None if state.epoch is None else gst.isoformat(state.time_ns),
        "epochs": state.entries["epoch"],
        "feed_connected": state.feed_connected,
        "stations_off": state.stations_off,
        **problems,
    }
    return web.json_response(answer, status=200 if status in ("ok", "degraded") else 503)


async def _metrics(request: web.Request) -> web.Response:
    registry = CollectorRegistry()
    registry.register(_StateCollector(request.app[STATE]))
    return web.Response(body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST})


class _StateCollector(Collector):
    def __init__(self, state: RelayState) -> None:
        self._state = state

    def collect(self) -> Iterator[Metric]:
        state = self._state
        for topic, name in (
            ("epoch", "epochs"),
            ("ephemeris", "messages"),
            ("withheld", "withheld_messages"),
        ):
            text = f"{name.replace('_', ' ').capitalize()} on record."
            yield CounterMetricFamily(f"ringnav_{name}", text, state.entries[topic])
        yield GaugeMetricFamily(
            "ringnav_feed_connected", "1 while the feed is connected.", state.feed_connected
        )
        ranges = 0 if state.epoch is None else len(state.epoch)
        yield GaugeMetricFamily("ringnav_ranges", "Ranges in the latest epoch.", ranges)

        for name, text, label, counts in (
            ("dropped_messages", "Bad wire messages, in all processes.", "reason", state.all_dropped()),
            ("events", "Events on record.", "kind", state.event_counts),
            ("verdicts", "Outcomes of comparing a replica with the others.", "verdict", state.verdicts),
        ):
            yield _labelled(CounterMetricFamily(f"ringnav_{name}", text, labels=[label]), counts)

        satellites, latest = state.run.header.satellites if state.run else (), state.latest
        gauges: dict[tuple[str, str], Mapping[str, float | None]] = {
            ("estimator_up", "1 while its process is connected."): {s: state.alive(s) for s in satellites},
            ("healthy", "1 if the latest message is healthy."): {s: e.healthy for s, e in latest.items()},
            ("sisa_meters", "SISA of the latest message."): {s: e.sisa_m for s, e in latest.items()},
            ("message_age_seconds", "Age of the latest message, in the run's time."): message_ages_s(state),
            ("residual_rms_meters", "RMS residual of the ranges behind the latest message."): {
                satellite: status.residual_rms_m for satellite, status in state.status.items()
            },
        }
        for (name, text), values in gauges.items():
            yield _labelled(GaugeMetricFamily(f"ringnav_{name}", text, labels=["satellite"]), values)


def _labelled(family: CounterMetricFamily | GaugeMetricFamily, values: Mapping[str, float | None]) -> Metric:
    for label, value in values.items():
        if value is not None:
            family.add_metric([label], value)
    return family
