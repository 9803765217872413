"""The figures that the paper prints.

Testa, Michalak, Dassié, Neumayer and Giorgi (2023), "Estimating Satellite Navigation Broadcast Ephemeris
via Inter-Satellite and Ground-to-Satellite Ranging", Eng. Proc. 54, 15, CC BY 4.0.
"""

from typing import NamedTuple

SOURCE = "Testa et al. (2023), Eng. Proc. 54, 15, doi:10.3390/ENC2023-15463"
ERROR_FREE, NOISE, NOISE_AND_BIAS = "none", "noise", "noise and bias"


class Row(NamedTuple):
    table: str
    stations: int
    errors: str
    arc_h: int
    rmse_cm: tuple[float, float, float, float]  # radial, along-track, cross-track, SiSRE_orb


ROWS = (
    Row("2a", 3, ERROR_FREE, 1, (1.23, 2.49, 3.46, 1.33)),
    Row("2a", 3, ERROR_FREE, 2, (2.89, 19.31, 23.80, 4.84)),
    Row("2a", 3, ERROR_FREE, 3, (7.13, 35.00, 39.92, 9.42)),
    Row("2b", 4, ERROR_FREE, 1, (0.98, 3.27, 4.74, 1.21)),
    Row("2b", 4, ERROR_FREE, 2, (2.11, 16.95, 20.52, 3.99)),
    Row("2b", 4, ERROR_FREE, 3, (5.26, 25.17, 28.81, 7.11)),
    Row("3", 3, NOISE, 1, (62.83, 441.24, 335.83, 93.98)),
    Row("3", 3, NOISE, 2, (7.56, 44.73, 45.65, 11.04)),
    Row("3", 3, NOISE, 3, (6.32, 36.46, 36.23, 9.04)),
    Row("3", 3, NOISE_AND_BIAS, 1, (82.13, 488.99, 630.62, 130.07)),
    Row("3", 3, NOISE_AND_BIAS, 2, (12.80, 90.01, 75.75, 19.60)),
    Row("3", 3, NOISE_AND_BIAS, 3, (10.71, 57.86, 58.25, 14.86)),
    Row("4", 4, NOISE, 1, (39.76, 293.31, 321.88, 68.02)),
    Row("4", 4, NOISE, 2, (4.44, 20.83, 27.25, 6.18)),
    Row("4", 4, NOISE, 3, (5.46, 24.55, 29.50, 7.27)),
    Row("4", 4, NOISE_AND_BIAS, 1, (49.29, 334.88, 457.35, 87.17)),
    Row("4", 4, NOISE_AND_BIAS, 2, (12.18, 54.38, 54.12, 15.46)),
    Row("4", 4, NOISE_AND_BIAS, 3, (9.78, 54.47, 61.64, 14.24)),
)


class Point(NamedTuple):
    """A value that the text gives for a curve. The curves themselves are printed only as pictures."""

    figure: str
    minutes: int
    component: str
    low_m: float
    high_m: float  # above `low_m` where the text gives only an order of magnitude


POINTS = (
    Point("1b", 8, "total", 0.01, 0.01),
    Point("1b", 14, "total", 0.1, 0.1),
    Point("2a", 120, "total", 0.01, 0.1),
    Point("2b", 240, "total", 0.1, 1.0),
    Point("2b", 360, "total", 1.0, 10.0),
    Point("3b", 60, "total", 40.0, 40.0),
    Point("4b", 60, "total", 25.0, 25.0),
    Point("4b", 60, "radial", 1.5, 1.5),
)

TITLES = {
    "1": "15 parameters fitted to 10 minutes of the true orbit",
    "2": "15 parameters fitted to the true orbit, by the length of the fit",
    "3": "2 h arcs from ranges with noise and biases, three stations",
    "4": "2 h arcs from ranges with noise and biases, four stations",
}


def panel_texts(panel: str) -> tuple[str, str, str]:
    """The title of a panel such as "2a", and what its horizontal and vertical axes show."""
    if panel.startswith("2"):
        title = "(a) 10 to 120 minutes" if panel == "2a" else "(b) 2 to 6 hours"
        return title, "length of the fit (min)", "RMSE of the worst satellite"
    title, since = ("(a) Inside the fit", "start") if panel.endswith("a") else ("(b) Extrapolated", "end")
    return title, f"time from the {since} of the fit (min)", "mean absolute error"
