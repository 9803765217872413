"""The relay's web server: /health for a watchdog, and /metrics for Prometheus."""

from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ground_relay.state import RelayState
from navcore import gst
from navcore.outage_command import Switched

Switch = Callable[[str, Sequence[str]], Awaitable[Switched]]
"""Starts ("start") or ends ("stop") an outage of some stations. Raises RingnavError if the feed will not."""

STATE = web.AppKey("state", RelayState)
SWITCH: web.AppKey[Switch] = web.AppKey("switch")
_STALE_MESSAGES = 2  # intervals without a new message


def build_app(state: RelayState, switch: Switch) -> web.Application:
    app = web.Application()
    app[STATE], app[SWITCH] = state, switch
    app.add_routes([web.get("/health", _health), web.get("/metrics", _metrics)])
    return app


def _ages_s(state: RelayState) -> dict[str, float]:
    """In the run's time. A message can come a moment before its epoch does."""
    return {
        satellite: max(0, state.time_ns - (message.transmit_ns or 0)) / gst.SECOND
        for satellite, message in state.latest.items()
    }


async def _health(request: web.Request) -> web.Response:
    state = request.app[STATE]
    satellites = state.run.header.satellites if state.run else ()
    stale_s = _STALE_MESSAGES * state.run.header.settings.message_interval_s if state.run else 0
    ages_s = _ages_s(state)
    problems = {
        "not_connected": [satellite for satellite in satellites if not state.alive(satellite)],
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
        "time": state.epoch and gst.isoformat(state.time_ns),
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
            ("message_age_seconds", "Since the latest message, in the run's time."): _ages_s(state),
            ("residual_rms_meters", "Of the ranges behind the latest message."): {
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
