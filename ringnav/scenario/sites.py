"""Ground stations as a scenario gives them: by a built-in name, or by coordinates."""

from dataclasses import replace
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from navcore.formats.tracking.stations import MAX_STATIONS, checked_station, station_at
from navcore.measurement.header import Station
from sim_feed.plan.sections import Section, added, suggest
from sim_feed.plan.timeline import fold_name


class Site(Section):
    name: str
    lat_deg: float | None = Field(None, ge=-90, le=90)
    lon_deg: float | None = Field(None, ge=-180, le=360)
    height_m: float = Field(0.0, ge=-1000, le=10_000)  # above the WGS 84 ellipsoid
    position_m: tuple[float, float, float] | None = None  # Earth-fixed, in place of the three above
    sigma_m: float = added(0.0)  # the accuracy of each coordinate, as the estimator is told it

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if [self.lat_deg is None, self.lon_deg is None] != 2 * [self.position_m is not None]:
            raise ValueError("give lat_deg and lon_deg, or position_m")
        self.station()
        return self

    def station(self) -> Station:
        if self.position_m:
            return checked_station(Station(self.name, self.position_m, sigma_m=self.sigma_m))
        assert self.lat_deg is not None and self.lon_deg is not None
        station = station_at(self.name, self.lat_deg, self.lon_deg, self.height_m)
        return checked_station(replace(station, sigma_m=self.sigma_m))


_BUILT_IN = tuple(
    Site.model_validate({"name": name, "lat_deg": lat_deg, "lon_deg": lon_deg})
    for name, lat_deg, lon_deg in (
        # Testa et al. name these four places. The coordinates are ours.
        ("TROMSO", 69.66, 18.94),
        ("NEMEA", 37.85, 22.62),
        ("TENERIFE", 28.30, -16.51),
        ("PAPEETE", -17.58, -149.61),
        # Places with a Galileo ground station, to a few kilometres.
        ("KOUROU", 5.25, -52.81),
        ("KIRUNA", 67.86, 20.96),
        ("REDU", 50.00, 5.15),
        ("REUNION", -20.90, 55.52),
        ("NOUMEA", -22.27, 166.41),
        ("SVALBARD", 78.23, 15.40),
        ("FUCINO", 41.98, 13.60),
        ("TROLL", -72.01, 2.53),
    )
)
PAPER_SITES = _BUILT_IN[:4]


def _known_site(entry: object) -> object:
    if isinstance(entry, Station):
        return {"name": entry.name, "position_m": entry.position_m, "sigma_m": entry.sigma_m}
    if not isinstance(entry, str):
        return entry
    for site in _BUILT_IN:
        if fold_name(site.name) == fold_name(entry):
            return site
    hint = suggest(entry, [site.name for site in _BUILT_IN])
    raise ValueError(f"{entry!r} is not a built-in station, so it needs coordinates; {hint}")


def _distinct(sites: tuple[Site, ...]) -> tuple[Site, ...]:
    seen = set()
    for site in sites:
        if fold_name(site.name) in seen:
            raise ValueError(f"{site.name} is given twice")
        seen.add(fold_name(site.name))
    return sites


Sites = Annotated[
    tuple[Annotated[Site, BeforeValidator(_known_site)], ...],
    Field(max_length=MAX_STATIONS),
    AfterValidator(_distinct),
]
