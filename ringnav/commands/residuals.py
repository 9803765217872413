"""`ringnav residuals`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from ringnav.commands.options import common
from ringnav.commands.options.range_options import RangeFiles, StationFiles


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Compare ranges with precise orbits.",
        epilog=common.example("residuals ranges.csv --truth orbits.sp3 --stations stations.csv --out check"),
    )
    def residuals(
        ranges: RangeFiles,
        truth: Annotated[
            list[Path], typer.Option(metavar="SP3...", help="Precise orbits, and perhaps clocks.")
        ],
        stations: StationFiles = None,
        reflector: Annotated[
            float | None,
            typer.Option(metavar="METRES", help="A spherical laser target's centre-of-mass correction."),
        ] = None,
        antenna: Annotated[
            Path | None, typer.Option(metavar="ANTEX", help="Gives the PRN of each Galileo laser target.")
        ] = None,
        range_model: Annotated[
            str,
            typer.Option(metavar="light-time|instantaneous", help="Whether ranges include the light time."),
        ] = "light-time",
        station_tides: Annotated[
            bool,
            typer.Option("--station-tides", help="Move radio stations with the solid Earth tide."),
        ] = False,
        troposphere: Annotated[
            str, typer.Option(metavar="none|estimated", help="Whether radio ground ranges include its delay.")
        ] = "none",
        terminal_offset: Annotated[
            str, typer.Option(metavar="X,Y,Z", help="The link terminals' offset, in metres on the body axes.")
        ] = "0,0,0",
        as_json: common.Json = False,
        out: Annotated[
            Path | None, typer.Option(metavar="DIR", help="Write residuals.csv and plots there.")
        ] = None,
        force: common.Force = False,
    ) -> None:
        """Show measured less modelled range against precise orbits, by the estimators' own range model."""
        from ringnav.offline import residuals as comparing

        result = comparing.residuals(
            ranges,
            truth,
            stations,
            reflector=reflector,
            antenna=antenna,
            range_model=range_model,
            station_tides=station_tides,
            troposphere=troposphere,
            terminal_offset=terminal_offset,
            out=out,
            force=force,
        )
        typer.echo(json.dumps(result, indent=2) if as_json else _table(result))
        if out and not as_json:
            typer.echo(f"\nEvery residual, and plots, are in {out}")


def _table(result: dict[str, Any]) -> str:
    sections = {"station": result["by_station"], "satellite": result["by_satellite"], "": {"all": result}}
    width = max(len("satellite"), *map(len, result["by_station"]), 0)
    lines = ["Measured less modelled range" + (", with the true clocks" if result["clocks"] else "")]
    for title, rows in sections.items():
        if rows:
            heading = f"{title:<{width}}{'ranges':>9}{'median cm':>13}{'robust σ cm':>13}{'RMS cm':>13}"
            lines += ["", heading] if title else [""]
        for name, row in rows.items():
            figures = "".join(f" {100 * row[key]:12.2f}" for key in ("median_m", "robust_sigma_m", "rms_m"))
            lines.append(f"{name:<{width}}{row['count']:9d}{figures}")
    wet = [(name, row["wet_zenith_m"]) for name, row in result["by_station"].items() if "wet_zenith_m" in row]
    if wet:
        listed = ", ".join(f"{name} {100 * wet_m:.1f} cm" for name, wet_m in wet)
        lines.append(f"Wet zenith delays, fitted and taken out: {listed}")
    for why, names in result["left_out"].items():
        if names:
            listed = ", ".join(f"{name} ({count})" for name, count in names.items())
            lines.append(f"Left out, with {why.replace('_', ' ')}: {sum(names.values())} ranges, of {listed}")
    return "\n".join(lines)
