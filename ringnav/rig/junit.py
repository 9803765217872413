"""A verdict as JUnit XML, for a rig's CI: a suite for each device, and a case for each rule."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from navcore.formats.files.output import write_lines
from ringnav.results.replay_text import device_lines, estimator_lines, failure_text
from ringnav.rig.rules import RULES

JUNIT = "junit.xml"
_COUNTED = {"failures": "failure", "errors": "error", "skipped": "skipped"}


def _case(suite: Element, name: str, outcome: str | None = None, text: str = "") -> None:
    case = SubElement(suite, "testcase", classname=suite.attrib["name"], name=name)
    if outcome:
        SubElement(case, outcome, message=text).text = text


def write_junit(path: Path, verdict: Mapping[str, Any]) -> None:
    root = Element("testsuites", name="ringnav")
    suite = SubElement(root, "testsuite", name="ringnav.run")
    _case(suite, "complete", None if verdict["complete"] else "error", "the run was stopped before its end")
    if "estimators" in verdict:
        outcome = {True: None, False: "failure", None: "skipped"}[verdict["repeated"]]
        _case(suite, "repeated", outcome, " ".join(estimator_lines(verdict)))
    for satellite, device in verdict["devices"].items():
        suite = SubElement(root, "testsuite", name=f"ringnav.{satellite}")
        failures = {failure["rule"]: failure for failure in device["failures"]}
        for rule in RULES:
            if rule in failures:
                _case(suite, rule, "failure", failure_text(failures[rule]))
            elif rule != "joined" and device["missing"] == device["due"]:
                _case(suite, rule, "skipped", "no message came")
            elif rule in ("position", "clock") and not device["judged_by"]:
                _case(suite, rule, "skipped", "no message is healthy")
            elif rule != "clock" or device["clock_max_m"] is not None:
                _case(suite, rule)
        SubElement(suite, "system-out").text = "\n".join(device_lines(satellite, device))
    for element in (root, *root):
        element.set("tests", str(len(element.findall(".//testcase"))))
        element.attrib |= {count: str(len(element.findall(f".//{name}"))) for count, name in _COUNTED.items()}
    indent(root)
    write_lines(path, ['<?xml version="1.0" encoding="UTF-8"?>\n', tostring(root, "unicode"), "\n"])
