import http.client
import json
import math
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request

from ground_relay.collecting.state import RelayState
from ground_relay.serving.access import Access
from ground_relay.serving.page_outages import Plan, bands
from ground_relay.serving.view import sketch, view
from navcore import gst
from navcore.message.status import Event, Status
from tests.web_server import relay_state, served

JSON = {"Content-Type": "application/json"}
START = '{"action": "start", "stations": ["NEMEA"]}'


def ask(relay, path, body=None, headers=JSON):
    connection = http.client.HTTPConnection(relay.url.removeprefix("http://"))
    connection.request("GET" if body is None else "POST", path, body, headers)
    response = connection.getresponse()
    response.text = response.read().decode()
    connection.close()
    return response


@pytest.fixture(scope="module")
def relay():
    with served(RelayState()) as relay:
        yield relay


def test_a_script_on_this_host_can_switch():
    with served(RelayState()) as relay:
        assert json.loads(ask(relay, "/outage", START).text) == {"stations_off": ["NEMEA"]}
        assert relay.commands == [("start", ["NEMEA"])]


@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        (START, JSON | {"Origin": "http://example.invalid"}, 403),
        (START, JSON | {"Origin": "null"}, 403),
        (START, JSON | {"Sec-Fetch-Site": "same-site"}, 403),
        (START, JSON | {"Host": "example.invalid", "Sec-Fetch-Site": "same-origin"}, 403),
        (START, JSON | {"X-Forwarded-For": "192.0.2.7"}, 403),
        (START, {"Content-Type": "text/plain"}, 415),
        ('{"action": "start", "station": ["NEMEA"]}', JSON, 400),
        ('{"action": "start", "stations": "NEMEA"}', JSON, 400),
        ('{"action": "start", "stations": [1]}', JSON, 400),
        ('{"action": "start", "stations": ["\\ud800"]}', JSON, 400),
        ('{"action": "off"}', JSON, 400),
        ("[]", JSON, 400),
        pytest.param("[" * 50_000, JSON, 400, id="deep"),
        ('{"action": "start", "stations": ["NOWHERE"]}', JSON, 409),
    ],
)
def test_a_foreign_or_malformed_command_switches_nothing(relay, body, headers, status):
    assert ask(relay, "/outage", body, headers).status == status
    assert relay.commands == []


def test_loopback_answers_only_to_its_own_names(relay):
    for host, status in (("localhost:80", 200), ("[::1]:80", 200), ("127.0.0.1.example.invalid", 403)):
        assert ask(relay, "/page-view", headers={"Host": host}).status == status


def test_only_the_pages_own_files_are_served_and_no_site_may_frame_them(relay):
    assert "frame-ancestors 'none'" in ask(relay, "/").getheader("Content-Security-Policy")
    for path in ("/page/__init__.py", "/page/..", "/page/..%2Fweb.py", "/page/absent.js"):
        assert ask(relay, path).status == 404


@pytest.mark.parametrize(
    ("token", "given", "refusal"),
    [
        ("", "", web.HTTPForbidden),
        ("sesame", "", web.HTTPUnauthorized),
        ("sesame", "é", web.HTTPUnauthorized),
    ],
)
def test_beyond_loopback_the_switches_need_the_token(token, given, refusal):
    def request(token):
        transport = Mock(get_extra_info={"peername": ("192.0.2.7", 5000)}.get)
        headers = JSON | {"Authorization": f"Bearer {token}"}
        return make_mocked_request("POST", "/outage", headers, transport=transport)

    with pytest.raises(refusal):
        Access(token).check_switching(request(given))
    Access("sesame").check_switching(request("sesame"))


def test_the_view_of_a_month_is_small_and_is_json_whatever_the_status():
    state = relay_state(scores=9000)
    state.status["E01"] = Status("", math.nan, math.nan, 3, 0, math.nan, math.inf, None, "", ())
    state.events.append(Event(0, "reopened", "E02", "its ranges keep missing"))
    state.events.extend(Event(k * gst.MINUTE, "rejected", "E01", "off") for k in range(1, 400))
    shown = view(state, Plan(state.about))
    assert len(json.dumps(shown, allow_nan=False)) < 60_000
    assert (shown["scores"]["latest"]["sisre_orb_m"], shown["scores"]["latest"]["upload_m"]) == (0.05, 9000.0)
    assert shown["scores"]["sisre_orb_m"] == pytest.approx(600 * [0.05])
    assert shown["events"][-1]["kind"] == "reopened"


def test_events_of_one_moment_share_a_row_and_planned_outages_are_among_them():
    state = relay_state()
    now_ns = state.time_ns
    state.events.extend(Event(now_ns, "outage-stop", name, f"{name} is switched on") for name in "BA")
    span = {"start_ns": now_ns - gst.HOUR, "end_ns": now_ns + gst.HOUR}
    state.about["outages"] = [{"kind": "ground", "label": "NEMEA", "subjects": ["NEMEA"], **span}]
    assert [(row["kind"], row["who"], row["text"]) for row in view(state, Plan(state.about))["events"]] == [
        ("outage-stop", "A, B", "each is switched on"),
        ("outage-start", "", "the planned outage of NEMEA begins"),
    ]


def test_outages_that_overlap_are_shaded_once():
    assert bands([(7, 8), (1, 5), (2, 3), (5, 6)]) == [(1, 6), (7, 8)]


def test_fifteen_thousand_outages_leave_the_view_small_and_shade_their_share_of_the_time():
    state = relay_state()
    starts_ns = state.time_ns + (np.arange(15_000) - 14_000) * 4 * gst.MINUTE
    outage = {"kind": "ground", "label": "NEMEA", "subjects": ["NEMEA"]}
    planned = Plan(
        {"outages": [outage | {"start_ns": t, "end_ns": t + gst.MINUTE} for t in starts_ns.tolist()]}
    )
    shown = view(state, planned)
    assert len(json.dumps(shown)) < 30_000 and shown["stations"][0]["planned_out"]
    assert sum(last_s - first_s for first_s, last_s in shown["outages"]) == pytest.approx(14_000 * 60)
    assert [row["kind"] for row in shown["events"][:2]] == ["outage-start", "outage-stop"]


def test_residuals_that_another_satellites_first_ranges_dominate_are_marked():
    state = relay_state()
    usual = Status("", 0.01, 0.05, 20, 0, 0.02, 0.8, 0.0, "", ())
    state.status = dict.fromkeys(state.run.header.satellites, usual)
    state.status["E02"] = replace(usual, residual_rms_m=15.0)
    assert not any(row["first_ranges"] for row in view(state, Plan({}))["satellites"])
    state.status["E05"] = replace(usual, reason="the orbit has not settled yet", residual_rms_m=65.0)
    assert [row["name"] for row in view(state, Plan({}))["satellites"] if row["first_ranges"]] == [
        "E02",
        "E05",
    ]


def test_a_satellite_is_drawn_within_a_pixel_of_its_place():
    for ephemeris in relay_state().run.header.initial:
        time_ns = ephemeris.toe_ns + 5 * gst.HOUR
        radius_m, inclination, node, latitude = sketch(ephemeris, time_ns).values()
        equator = np.exp(1j * node) * (math.cos(latitude) + 1j * math.sin(latitude) * math.cos(inclination))
        drawn_m = radius_m * np.array(
            [equator.real, equator.imag, math.sin(latitude) * math.sin(inclination)]
        )
        assert np.linalg.norm(drawn_m - ephemeris.position(time_ns)) < radius_m / 200
    assert sketch(replace(ephemeris, sqrt_a=0.0), time_ns) is None
