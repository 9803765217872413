"""An epoch in several messages, for a backlog that is too large for one."""

from navcore.measurement.epoch import COLUMNS, OPTIONAL_COLUMNS
from navcore.wire.envelope import Body, Dropped

MOST_RANGES = 20_000  # in one piece: 2.7 MB if all are laser ranges
_LATE = ("of_epoch", "row")


def split_epoch(body: Body) -> list[Body]:
    """Each piece has all the fields, and a stretch of every column."""
    starts = range(0, len(body["range_m"]), MOST_RANGES)
    if len(starts) <= 1:
        return [body]
    names = [name for name in (*COLUMNS, *OPTIONAL_COLUMNS) if name in body]
    return [
        body
        | {name: body[name][start : start + MOST_RANGES] for name in names}
        | {"hearing": body["hearing"] | {n: body["hearing"][n][start : start + MOST_RANGES] for n in _LATE}}
        | {"piece": piece, "pieces": len(starts)}
        for piece, start in enumerate(starts)
    ]


class Pieces:
    """Pieces come in order. An epoch that loses one is never whole, and so is asked for again."""

    def __init__(self) -> None:
        self._begun: list[Body] = []

    def whole(self, body: Body) -> Body | None:
        if body.get("pieces") is None:
            return body
        if body.get("piece") == 0:
            self._begun = []
        begun = self._begun
        if body.get("piece") != len(begun) or (begun and begun[0]["sequence"] != body["sequence"]):
            return None
        begun.append(body)
        if len(begun) < body["pieces"]:
            return None
        self._begun, names = [], [name for name in (*COLUMNS, *OPTIONAL_COLUMNS) if name in body]
        try:
            late = {name: [value for piece in begun for value in piece["hearing"][name]] for name in _LATE}
            columns = {name: [value for piece in begun for value in piece[name]] for name in names}
        except (KeyError, TypeError):
            raise Dropped("malformed", "pieces") from None
        return body | columns | {"hearing": body["hearing"] | late}
