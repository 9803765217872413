"""ANTEX files for tests."""

from navcore.formats.files.rinex_header import header_line

ANTEX_HEADER = header_line("     1.4            M", "ANTEX VERSION / SYST") + header_line("", "END OF HEADER")


def antenna(
    prn, svn, first, last=None, *, block="GALILEO-2", z_mm=(730.0, 606.0), frequencies=("E01", "E05")
):
    """One entry. `first` and `last` are year, month and day."""
    lines = [("", "START OF ANTENNA"), (f"{block:20}{prn:20}{svn:10}", "TYPE / SERIAL NO")]
    for day, clock, label in ((first, (0, 0, 0), "VALID FROM"), (last, (23, 59, 59.9999999), "VALID UNTIL")):
        if day:
            lines.append((("{:6d}" * 5 + "{:13.7f}").format(*day, *clock), label))
    for frequency, z in zip(frequencies, z_mm, strict=True):
        for kind, offset in (("FREQUENCY", (120, -10, z)), ("FREQ RMS", (1, 1, 1))):
            lines.append((f"   {frequency}", f"START OF {kind}"))
            lines.append((("{:10.2f}" * 3).format(*offset), "NORTH / EAST / UP"))
            lines.append((f"   {frequency}", f"END OF {kind}"))
    return "".join(header_line(*line) for line in [*lines, ("", "END OF ANTENNA")])
