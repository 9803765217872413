"""A user's choices of how to estimate, by the keywords of `ringnav.estimate`, wherever they have to go."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from navcore import gst
from navcore.measurement.header import Settings

Choices = Mapping[str, Any]

_SCENARIO_KEYS = {"range_model": "links.range_model"}  # the others stand under [estimator]


def scenario_changes(choices: Choices) -> dict[str, Any]:
    """By a scenario's dotted keys."""
    return {_SCENARIO_KEYS.get(name, f"estimator.{name}"): value for name, value in choices.items()}


def chosen_settings(choices: Choices, before: Settings | None = None) -> Settings:
    """What is not chosen stays as it was `before`, or has its default."""
    changes, settings = dict(choices), before or Settings()
    if "window" in changes:
        changes["window_s"] = gst.parse_duration(changes.pop("window")) // gst.SECOND
    if changes.get("method") == "batch":  # for which a filter's back end and terminals have no meaning
        biases = "link" if settings.biases == "terminal" else settings.biases
        settings = replace(settings, backend="structured", biases=biases)
    return replace(settings, **changes)
