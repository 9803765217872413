"""The fixes at chosen places, as plain text for a terminal."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ringnav.results.terminal_text import aligned, length_text, percent_text, user_lines

_MOST_ROWS = 12


def site_lines(score: Mapping[str, Any]) -> list[str]:
    lines = []
    for site in score.get("sites", ()):
        alone = "" if site["covers_clock"] else ", from the errors of the orbits alone"
        lines += ["", f"At latitude {site['lat_deg']:g}°, longitude {site['lon_deg']:g}°{alone}"]
        lines += [*user_lines(site), *_series_table(site["series"])]
    return [*lines, "", "--json gives every moment of each series."] if lines else []


def _series_table(series: Mapping[str, Any]) -> list[str]:
    east_m, north_m, up_m = (np.array(series[name], float) for name in ("east_m", "north_m", "up_m"))
    rows = [["from (GST)", "fewest satellites", "fix", "horizontal RMS", "vertical RMS"]]
    for part in np.array_split(np.arange(len(up_m)), min(len(up_m), _MOST_ROWS)):
        fixed = part[np.isfinite(up_m[part])]
        squares_m2 = east_m[fixed] ** 2 + north_m[fixed] ** 2, up_m[fixed] ** 2
        errors = (length_text(each.mean() ** 0.5 if len(fixed) else None) for each in squares_m2)
        fewest = min(series["satellites"][k] for k in part)
        rows.append([series["time"][part[0]], str(fewest), percent_text(len(fixed) / len(part)), *errors])
    return aligned(rows)
