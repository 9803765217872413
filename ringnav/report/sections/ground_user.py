"""The section on what a user on the ground gets: how often there is a fix, and how good it is, by place."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from navcore.constants import Floats
from ringnav.report.document import Html, chart, note, section, side_by_side, tiles
from ringnav.report.finished_run import Results
from ringnav.report.series import Trace, colour, length_colours, line, numbers
from ringnav.results.terminal_text import length_text, percent_text
from ringnav.results.world_map import CELL_DEGREES, LATITUDES_DEG, LONGITUDES_DEG
from ringnav.scoring.ground_users import USER_COUNT
from ringnav.scoring.kernels import MASK_DEGREES, MOST_PDOP

_HEIGHT_PX = 330


def ground_user(results: Results) -> list[Html]:
    scored = results.tally.scored
    if scored is None or not scored.curves.over_time.has("sisre") or (maps := scored.world.maps()) is None:
        return []
    figures, percents = scored.headline.figures(), 100 * maps.fix_availability
    shares = {
        "z": [numbers(row, 3) for row in percents],
        "zmin": min(10 * float(percents.min() // 10), 90),
        "zmax": 100,
        "colorscale": "Viridis",
        "reversescale": True,
        "colorbar": {"thickness": 10, "outlinewidth": 0, "ticksuffix": " %"},
    }
    over_time = [line("have a fix", results.x, 100 * scored.curves.over_time.mean("fix"), colour(2), " %")]
    charts = [
        _map("Share of the time with a fix", shares, "%{z} %"),
        chart(
            "Share of the users with a fix",
            over_time,
            _HEIGHT_PX,
            yaxis={"range": [-3, 103], "ticksuffix": " %"},
            **results.over_time(),
        ),
    ]
    errors_m: Floats = np.stack([maps.horizontal_95_m, maps.vertical_95_m])
    if np.isfinite(errors_m).any():
        charts += [
            _map(f"{name} error, 95th percentile", length_colours(values_m, errors_m), "%{customdata:length}")
            for name, values_m in zip(("Horizontal", "Vertical"), errors_m, strict=True)
        ]
    return [
        section(
            "The user on the ground",
            tiles(
                (percent_text(figures.fix_availability), "of places and times have a fix"),
                (length_text(figures.horizontal_95_m), "horizontal error, 95 %"),
                (length_text(figures.vertical_95_m), "vertical error, 95 %"),
                (length_text(figures.position_m), "3D error, RMS"),
            ),
            side_by_side(*charts),
            note(
                f"A receiver has a fix if four healthy satellites stand above {MASK_DEGREES}° and their PDOP"
                f" is at most {MOST_PDOP}. Its errors are those of the messages alone, and count only while"
                f" it has a fix. The figures are of {USER_COUNT} users spread evenly over the Earth. The maps"
                f" have one every {CELL_DEGREES}°, at {maps.moments} moments across the scored span, and are"
                " grey where there was never a fix. ringnav score --site LAT,LON gives the series at any"
                " place. The coastlines are Natural Earth's."
            ),
        )
    ]


@cache
def _coastlines() -> Trace:
    lines = tomllib.loads((Path(__file__).parents[1] / "coastlines.toml").read_text("utf-8"))["lines"]
    x, y = ([value for points in lines for value in (*points[axis::2], None)] for axis in (0, 1))
    return {"x": x, "y": y, "mode": "lines", "line": {"color": "#f4f5f7", "width": 0.9}, "hoverinfo": "skip"}


def _map(title: str, colours: dict[str, Any], value: str) -> Html:
    cells: Trace = {
        "type": "heatmap",
        "x": numbers(LONGITUDES_DEG),
        "y": numbers(LATITUDES_DEG),
        "hoverongaps": False,
    }
    cells |= colours | {"hovertemplate": f"latitude %{{y}}, longitude %{{x}}: {value}<extra></extra>"}
    # Below the map, the colour bar leaves a narrow screen's width to it.
    cells["colorbar"] = colours["colorbar"] | {
        "orientation": "h",
        "y": -0.12,
        "yanchor": "top",
        "tickangle": 0,
    }
    degrees = {"ticksuffix": "°", "showgrid": False, "constrain": "domain"}
    return chart(
        title,
        [cells, _coastlines()],
        _HEIGHT_PX,
        xaxis=degrees | {"range": [-180, 180], "dtick": 90},
        yaxis=degrees | {"range": [-90, 90], "dtick": 45, "scaleanchor": "x", "constraintoward": "bottom"},
        hovermode="closest",
        showlegend=False,
        plot_bgcolor="--blank",
        margin={"l": 40, "r": 20, "t": 6, "b": 70},
    )
