"""The manual's reference says what the code has."""

import inspect
import re
import tomllib
from importlib import import_module
from pathlib import Path
from typing import get_args

import pytest
from pydantic import TypeAdapter

import ringnav
from estimator.filtering.parameters import Kind
from estimator.integrity.hypotheses import HYPOTHESES
from navcore.wire import envelope
from ringnav.rig.rules import RULES
from ringnav.scenario.model import Scenario
from ringnav.study.grid import ClockMetric, EarthMetric, Metric, NetworkMetric
from sim_feed.plan.faults import Fault
from sim_feed.plan.sections import Section
from sim_feed.plan.tables import Outage
from tests.docs import command_reference
from tests.docs.pages import PAGES, ROOT, prose

FAULTS = {get_args(m.model_fields["kind"].annotation)[0]: m for m in get_args(get_args(Fault)[0])}


def page(name):
    return prose(ROOT / "docs" / f"{name}.md")


def section(text, heading):
    return re.split(r"^#+ ", text.partition(f" {heading}\n")[2], flags=re.MULTILINE)[0]


def quoted(text):
    return re.findall(r"`([^`]+)`", text)


def rows(text):
    """The cells of each table row that begins with a name, by that name."""
    found = re.findall(r"^\| `([^`]+)` \|(.*)\|$", text, re.MULTILINE)
    return {name: [cell.strip() for cell in cells.split("|")] for name, cells in found}


def tables(model, path=""):
    """Each table of a scenario: its heading, its model, and its keys that are no tables themselves."""
    own = {}
    for key, field in model.table_fields().items():
        if isinstance(field.default, Section):
            yield from tables(type(field.default), f"{path}.{key}".lstrip("."))
        elif key not in ("outages", "faults"):
            own[key] = field
    yield f"`[{path}]`" if path else "Top-level keys", model, own


def test_the_commands_page_is_that_of_the_help_texts():
    written = command_reference.PAGE.read_text("utf-8")
    assert written == command_reference.text(), "run `python -m tests.docs.command_reference`"


def test_every_option_that_the_manual_names_exists():
    known = {name for _, command in command_reference.commands() for p in command.params for name in p.opts}
    named = {name for each in PAGES for name in re.findall(r"`(--[a-z-]+)", prose(each))}
    assert len(named) > 60 and named - known == set()


@pytest.mark.parametrize(("heading", "model", "fields"), list(tables(Scenario)), ids=lambda x: str(x)[:24])
def test_a_scenario_table_has_its_keys_and_their_defaults(heading, model, fields):
    text = section(page("reference/scenarios"), heading)
    if "| key |" not in text:
        assert set(quoted(text)) == set(fields)
        return
    listed = rows("| key |" + text.partition("| key |")[2].partition("\n\n")[0])
    assert set(listed) == set(fields)
    for key, (default, _) in listed.items():
        if re.fullmatch(r"`[^`]+`", default):
            assert model.model_validate(tomllib.loads(f"{key} = {default[1:-1]}")) == model.model_validate({})


def test_an_outage_has_its_keys():
    assert set(rows(section(page("reference/scenarios"), "`[[outages]]`"))) == set(Outage.table_fields())


def test_every_fault_has_its_keys_and_their_defaults():
    listed = rows(section(page("reference/scenarios"), "Faults"))
    assert set(listed) - {"kind"} == set(FAULTS)
    for kind, model in FAULTS.items():
        cell, fields = listed[kind][0], model.table_fields()
        assert {"kind", *(entry.partition(" = ")[0] for entry in quoted(cell))} == set(fields), kind
        required = {key for key, field in fields.items() if field.is_required()}
        assert {"kind", *re.findall(r"\*\*`(\w+)`", cell)} == required, kind
        for key, value in tomllib.loads("\n".join(e for e in quoted(cell) if " = " in e)).items():
            stated = TypeAdapter(fields[key].rebuild_annotation()).validate_python(value)
            assert stated == fields[key].default, (kind, key)


def test_every_shipped_scenario_is_described_and_offered():
    shipped = {path.stem for path in (ROOT / "ringnav/scenario/shipped").glob("*.toml")}
    assert shipped <= set(quoted(section(page("reference/scenarios"), "Shipped scenarios")))
    offered = re.search(r"`\[SCENARIO\]`.*", page("reference/commands"))[0]
    assert shipped <= set(re.findall(r"\w+", offered))


@pytest.mark.parametrize("name", sorted(set(ringnav.__all__) - {"Ephemeris", "RingnavError", "__version__"}))
def test_a_public_function_has_its_arguments(name):
    [arguments] = re.findall(rf"`{name}\(([^)]+)\)`", page("reference/python"))
    assert arguments.replace("*", "").split(", ") == list(
        inspect.signature(getattr(ringnav, name)).parameters
    )


def test_every_public_name_is_promised():
    promised = {name.removeprefix("ringnav.") for name in quoted(page("reference/stability"))}
    assert set(ringnav.__all__) <= promised


def test_every_wire_field_is_in_the_protocol():
    source = Path(envelope.__file__).read_text("utf-8").partition("\n_ephemeris = ")[2].partition("\ndef ")[0]
    fields = set(re.findall(r"(\w+)=", source)) | set(re.findall(r'"(\w+)"', source))
    described = quoted(page("reference/protocol")) + quoted(
        section(page("reference/scoring"), "The run folder")
    )
    assert (
        len(fields) > 120
        and fields - {word for text in described for word in re.findall(r"\w+", text)} == set()
    )


def test_the_hypotheses_rules_and_columns_are_those_of_the_code():
    assert list(rows(page("how-it-works/integrity"))) == list(dict.fromkeys(each.name for each in HYPOTHESES))
    assert list(rows(page("guides/replay"))) == list(RULES)
    columns = {
        name for group in (Metric, ClockMetric, EarthMetric, NetworkMetric) for name in get_args(group)
    }
    assert columns <= set(quoted(page("guides/studies") + page("reference/scoring")))


def test_every_kind_of_parameter_is_listed():
    import_module("estimator.methods.selection")  # and with it every model
    listed = {name.removeprefix("clock ") for name in quoted(page("reference/python"))}
    kinds = {each.name.removeprefix("clock ") for each in Kind.by_code.values()}
    assert len(kinds) > 50 and kinds - listed == set()


def test_the_files_that_the_manual_and_the_code_name_of_each_other_exist():
    folders = "estimator|sim_feed|ground_relay|navcore|ringnav|tests|benchmarks|deploy|docs"
    sources = [path for folder in folders.split("|") for path in (ROOT / folder).rglob("*.py")]
    named = {name for each in PAGES for name in re.findall(rf"`((?:{folders})/[\w/.]+)`", prose(each))}
    named |= {name for each in sources for name in re.findall(r"docs/[\w/-]+\.md", each.read_text("utf-8"))}
    assert len(named) > 20 and [name for name in named if not (ROOT / name).exists()] == []
