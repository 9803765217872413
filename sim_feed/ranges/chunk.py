"""The scheduled ranges of a run of epochs, before they are cut into `Epoch`s."""

from dataclasses import dataclass

from navcore.constants import Flags, Floats, Ints


@dataclass(slots=True, eq=False)
class Chunk:
    """Tables have a row for each epoch, and a column for each of `RunHeader.ends`.

    A satellite's column is the ring link that it receives. A station's is the link that it transmits.
    The way back of dual links is a chunk of its own, with `receiver` and `transmitter` swapped.
    """

    sequences: Ints
    times_ns: Ints
    receiver: Ints
    transmitter: Ints
    opened: Ints  # the epoch at which the link opened
    made: Flags  # False where there is no range, and the other tables mean nothing
    range_m: Floats
    returning: bool = False
