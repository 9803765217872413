"""One line for each figure, beside what it must reach."""

missed: list[str] = []


class Skipped(Exception):
    """What a benchmark lacks."""


def show(
    what: str,
    value: float,
    unit: str = "",
    *,
    most: float | None = None,
    least: float | None = None,
    goal: float | None = None,
) -> None:
    """`goal` lies beyond `most` or `least`, and missing it fails nothing."""
    line = f"  {what:<72}{value:>10.4g} {unit:<3}"
    for bound, word, sign in ((most, "at most", 1), (least, "at least", -1)):
        if bound is not None:
            met = sign * value <= sign * bound
            line += f"  {word} {bound:g}: {'met' if met else 'MISSED'}"
            if goal is not None:
                line += f"; goal {goal:g}: {'met' if sign * value <= sign * goal else 'not met'}"
            if not met:
                missed.append(line)
    print(line.rstrip(), flush=True)
