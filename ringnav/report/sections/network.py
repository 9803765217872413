"""The section on the data network: how old its data were, and what it carried."""

import numpy as np

from navcore import gst
from ringnav.report.document import Html, chart, note, section, tiles
from ringnav.report.finished_run import Results
from ringnav.report.series import colour, line
from ringnav.results.data_ages import age_text, carrier_text


def data_network(results: Results) -> list[Html]:
    if not (network := results.summary.get("network")):
        return []
    parts = [
        tiles(
            (age_text(network["age_median_s"]), "median age of the data"),
            (age_text(network["age_max_s"]), "greatest age"),
            (f"{network['rate_bps']:,.0f} bit/s", "mean rate of an open contact"),
            (str(network["most_parts"]), "parts at most"),
        ),
        note(
            "Age of the data: how old the newest ranges are that one satellite has of another, when it makes"
            f" a message. Ranges went {carrier_text(network)}. A range takes {network['range_bits']} bits."
        ),
    ]
    if results.tally.ages and results.tally.ages.curve:
        times_ns, *ages_s = zip(*results.tally.ages.curve, strict=True)
        x = (np.array(times_ns) - results.start_ns) / results.unit_ns
        lines = [
            line(name, x, np.array(values) * gst.SECOND / gst.MINUTE, colour(k), " min")
            for k, (name, values) in enumerate(zip(("median", "greatest"), ages_s, strict=True))
        ]
        axis = {"title": "minutes", "rangemode": "tozero"}
        parts.append(chart("Age of the data", lines, 280, yaxis=axis, **results.over_time()))
    return [section("The data network", *parts)]
