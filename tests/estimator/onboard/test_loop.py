"""The three processes started by hand, as on separate machines."""

import os
import platform
import re
import sys
from contextlib import ExitStack

import pytest

from estimator.methods.selection import warm_up
from navcore.measurement.header import Settings
from tests.live import PATIENCE_S, RINGNAV, assert_one_line, entries, live, messages_in, started

HEAVY = {"sim_feed", "ground_relay", "matplotlib", "plotly", "aiohttp", "filterpy"}
ALL = [f"E{k:02d}" for k in range(1, 25)]


def test_replicas_on_unlike_processors_are_served_and_an_estimator_imports_little(cli, tmp_path):
    if platform.machine() != "x86_64":
        pytest.skip("the test makes OpenBLAS take itself for another x86 processor")
    warm_up(Settings())  # or all three would compile
    with ExitStack() as stack:
        feed = stack.enter_context(started(*RINGNAV, "feed", "--hours", 1, "--speed", "max", "--bind", 0))
        address = re.search(r"tcp://[\d.:]+", feed.stderr.readline())[0]
        relay = stack.enter_context(live(tmp_path, "relay", "--feed", address, "--bind", 0))
        peers = "--feed", address, "--relay", relay.endpoints["relay"]
        assert relay.health()["status"] == "starting"
        assert "no satellite 'E41'" in cli("estimator", "E41", *peers).stderr

        traced = [sys.executable, "-X", "importtime", *RINGNAV[1:]]
        imports = stack.enter_context((tmp_path / "imports").open("w"))
        other = os.environ | {"OPENBLAS_CORETYPE": "Nehalem"}
        estimators = [
            stack.enter_context(started(*traced, "estimator", *ALL[:8], *peers, stderr=imports)),
            stack.enter_context(started(*RINGNAV, "estimator", ",".join(ALL[8:16]), *peers)),
            stack.enter_context(started(*RINGNAV, "estimator", *ALL[16:], *peers, env=other)),
        ]
        assert [process.wait(PATIENCE_S) for process in (*estimators, relay.process, feed)] == [0] * 5

    last = {v["node"]: v for v in entries(tmp_path, "verdict") if v["sequence"] == 110}
    assert [last[node]["verdict"] for node in ("E01", "E09", "E17")] == ["identical", "identical", "close"]
    assert len(messages_in(tmp_path)) == 288
    assert {verdict["verdict"] for verdict in entries(tmp_path, "verdict")} <= {"identical", "close", ""}
    imported = set(re.findall(r"\| +([a-z]\w*)", (tmp_path / "imports").read_text()))
    assert "numba" in imported and imported & HEAVY == set()

    before = (tmp_path / "run.mcap").read_bytes()
    assert_one_line(again := cli("relay", "--feed", address, "--bind", 0, "--out", tmp_path), "has ended")
    assert again.returncode == 4
    assert (tmp_path / "run.mcap").read_bytes() == before
