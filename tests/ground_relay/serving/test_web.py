import asyncio

from aiohttp.test_utils import TestClient, TestServer

from ground_relay.collecting.state import RelayState
from ground_relay.serving.web import build_app
from tests import wired


def test_health_and_metrics_answer_when_the_latest_epoch_has_no_range():
    state = RelayState()
    empty = dict.fromkeys(("received_ns", "receiver", "transmitter", "range_m", "sigma_m", "link"), ())
    state.apply("header", wired.checked("header", wired.header()))
    state.apply("epoch", wired.checked("epoch", wired.epoch(0, **empty)))

    async def ask():
        async with TestClient(TestServer(build_app(state, None))) as client:
            return await (await client.get("/health")).json(), await (await client.get("/metrics")).text()

    health, metrics = asyncio.run(ask())
    assert (health["status"], health["time"]) == ("down", "2024-02-04T00:00:00")
    assert "ringnav_ranges 0.0" in metrics
