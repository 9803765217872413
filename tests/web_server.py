"""The relay's web server alone, over a state that a test makes up."""

import asyncio
import socket
import threading
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

from aiohttp import web

from ground_relay.collecting.state import RelayState, Score
from ground_relay.serving.web import build_app
from navcore import gst
from navcore.errors import RingnavError
from navcore.measurement.header import Station
from navcore.wire.outage_command import Switched
from navcore.wire.payloads import Run
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario


def relay_state(station="NEMEA", scores=0):
    header = build_simulator(load_scenario(hours=1)).header
    header = replace(header, stations=(Station(station, (6378137.0, 0.0, 0.0)),))
    state = RelayState(run=Run("test", header))
    state.scores.extend(Score(header.start_ns + k * 5 * gst.MINUTE, 0.05, 1.0 + k) for k in range(scores))
    return state


@contextmanager
def served(state):
    """Gives the `url`, and the `commands` that reached the switch."""
    commands = []

    async def switch(action, stations):
        if "NOWHERE" in stations:
            raise RingnavError("the run has no station 'NOWHERE'")
        commands.append((action, stations))
        return Switched(state.time_ns + gst.MINUTE, stations if action == "start" else [])

    loop, listener = asyncio.new_event_loop(), socket.create_server(("127.0.0.1", 0))
    thread = threading.Thread(target=loop.run_forever)
    runner = web.AppRunner(build_app(state, switch), shutdown_timeout=0.1)

    async def start():
        await runner.setup()
        await web.SockSite(runner, listener).start()

    thread.start()
    try:
        asyncio.run_coroutine_threadsafe(start(), loop).result()
        yield SimpleNamespace(url=f"http://127.0.0.1:{listener.getsockname()[1]}", commands=commands)
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
