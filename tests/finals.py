"""Files in the layout of the IERS's finals2000A."""

from datetime import date, timedelta


def finals_text(first_mjd, rows, measured):
    """`rows` are the pole's x and y in arcseconds and UT1 − UTC. The first `measured` are marked so."""
    lines = []
    for k, (x, y, ut1_s) in enumerate(rows):
        day, flag = date(1858, 11, 17) + timedelta(first_mjd + k), "I" if k < measured else "P"
        when = f"{day.year % 100:2}{day.month:2}{day.day:2} {first_mjd + k:8.2f}"
        lines.append(f"{when} {flag} {x:9.6f} 0.000091 {y:9.6f} 0.000091  {flag}{ut1_s:10.7f} 0.0000182\n")
    return "".join(lines)
