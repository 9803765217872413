"""A backlog that is too large for one message."""

import pytest

from navcore.wire import envelope
from navcore.wire.envelope import Dropped
from navcore.wire.epochs import read_epoch
from navcore.wire.pieces import Pieces, split_epoch
from tests import wired


def backlog(repeats, **changes):
    body = wired.epoch(9)
    columns = {name: value * repeats for name, value in body.items() if isinstance(value, list)}
    hearing = {"listeners": [0], "behind": [[0, 1, 2]], "part": [0], "agreed": [8], "settled": 8}
    late = {"of_epoch": [3, 4] * repeats, "row": list(range(2 * repeats)), "sent_bits": 0, "contact_s": 0}
    return body | columns | {"hearing": hearing | late | changes}


def test_a_backlog_goes_in_pieces_that_fit_and_is_whole_only_with_all_of_them():
    body = backlog(80_000)
    assert len(envelope.pack("epoch", body)[1]) > envelope.MOST_BYTES
    sent, pieces = [wired.checked("epoch", piece) for piece in split_epoch(body)], Pieces()
    assert not any(map(pieces.whole, sent[:2] + sent[3:]))
    *early, whole = map(pieces.whole, sent)
    assert not any(early) and body.items() <= whole.items()
    assert read_epoch(whole, wired.run()).hearing.heard.tolist() == [[10, 9, 8]]


@pytest.mark.parametrize(
    "changes",
    [
        {"behind": [[0, 1]]},
        {"behind": [[0, 1, 11]]},
        {"behind": [[0, 1, [2]]]},
        {"listeners": [3]},
        {"of_epoch": [3, 10]},
        {"row": None},
        {"settled": 11},
    ],
)
def test_a_hearing_that_cannot_be_is_dropped(changes):
    with pytest.raises(Dropped, match="hearing"):
        read_epoch(wired.checked("epoch", backlog(1, **changes)), wired.run())
