"""A replay's verdict in words."""

from typing import Any

from ringnav.results.terminal_text import length_text


def _difference_text(comparison: dict[str, Any]) -> str:
    parts = []
    if comparison["difference_max_m"] is not None:
        rms, most = (length_text(comparison[key]) for key in ("difference_rms_m", "difference_max_m"))
        parts.append(f"positions differ by {rms} RMS and {most} at most")
    if comparison["missing"]:
        parts.append(f"{comparison['missing']} recorded messages are missing")
    if comparison["healthy_only_when_recorded"]:
        parts.append(f"{comparison['healthy_only_when_recorded']} are unhealthy that were healthy")
    return "; ".join(parts) or "there is no pair of healthy messages to compare"


def replay_text(replay: dict[str, Any]) -> str:
    ours, lines = replay["estimators"], []
    if not ours or not ours["recorded"]:
        lines.append("There are no recorded messages to compare our estimators' with.")
    elif ours["identical"] == ours["recorded"]:
        lines.append(f"All {ours['recorded']} recorded messages came again, identical to the bit.")
    else:
        cause = "on another processor or release" if replay["other_platform"] else "with the same settings"
        cause = (
            cause
            if replay["same_settings"]
            else f"of {replay['recorded_settings']['method']}, with other settings"
        )
        lines.append(f"Against the recording {cause}: {_difference_text(ours)}.")
    if replay["recorded_sisre_orb_m"] is not None and not replay["same_settings"]:
        lines.append(
            f"The recording's SiSRE_orb over the same span is {length_text(replay['recorded_sisre_orb_m'])}."
        )
    for satellite, device in replay["devices"].items():
        latency = "no answer"
        if device["latency_max_s"] is not None:
            median_ms, most_ms = device["latency_median_s"] * 1e3, device["latency_max_s"] * 1e3
            latency = f"latency {median_ms:.1f} ms median and {most_ms:.1f} ms at most"
        lines.append(
            f"{satellite} {'PASSED' if device['passed'] else 'FAILED'}: {_difference_text(device)};"
            f" {latency}; {device['missed_deadlines']} of {device['due']} deadlines missed."
        )
    return "\n".join(lines)
