"""The data network as all the services know it: its settings, and who has heard which ranges.

A satellite's *batch* of an epoch holds the ranges that it received, and those that a station received
from it. Every satellite makes a batch at every epoch, even an empty one. Each satellite's batches reach
the others in order, so one count says which of them another satellite has heard.
"""

from dataclasses import dataclass

from navcore import gst
from navcore.constants import Ints
from navcore.errors import RingnavError

LINKS = "links"

RANGE_BITS = 128
"""A range on the link: time tag 36, other end 12, kind 4, range 48, σ 12 and link number 16."""

BATCH_BITS = 64
"""What a batch takes beside its ranges: satellite 8, epoch 24, count 16 and checksum 16."""

_EXPIRIES_IN_A_LIFETIME = 8


@dataclass(frozen=True, slots=True)
class Network:
    """How ranges travel from satellite to satellite, by store and forward."""

    contacts: str = LINKS  # the ranging links themselves, or else the path of a contact plan
    hop_ns: int = gst.SECOND  # the delay of one hop, beside the light time and the time to send
    rate_bps: float = 100_000.0  # of each direction of `LINKS`; a plan gives its own
    loss: float = 0.0  # the share of batches that are lost on a hop, and sent again
    lifetime_ns: int = 2 * gst.DAY  # after which a batch is no longer forwarded
    seed: int = 0  # of the losses

    def __post_init__(self) -> None:
        if not 0 <= self.hop_ns <= gst.HOUR:
            raise RingnavError(f"the hop must be 0 to 1h, not {gst.format_duration(self.hop_ns)}")
        if not 1 <= self.rate_bps <= 1e12:
            raise RingnavError(f"the rate must be 1 to 1e12 bits a second, not {self.rate_bps:g}")
        if not 0 <= self.loss < 1:
            raise RingnavError(f"the loss must be a share from 0 to below 1, not {self.loss:g}")
        if not gst.MINUTE <= self.lifetime_ns <= 30 * gst.DAY:
            raise RingnavError(f"the lifetime must be 1m to 30d, not {gst.format_duration(self.lifetime_ns)}")

    def lifetime_epochs(self, interval_ns: int) -> int:
        return -(-self.lifetime_ns // interval_ns) + 1

    def oldest(self, sequence: int, interval_ns: int) -> int:
        """The first epoch whose batches are still forwarded at epoch `sequence`.

        Batches expire an eighth of a lifetime at a time. So when two parts meet after longer than the
        lifetime, the satellites of each part all miss the same ranges, and can still be compared.
        """
        epochs = self.lifetime_epochs(interval_ns)
        step = max(epochs // _EXPIRIES_IN_A_LIFETIME, 1)
        return max(sequence + 1 - epochs, 0) // step * step


@dataclass(frozen=True, slots=True, eq=False)
class Hearing:
    """What some satellites, the listeners, have heard by the time of an epoch."""

    listeners: Ints  # index into `RunHeader.satellites`
    heard: Ints  # for each listener and each satellite, the epoch after the newest batch of that satellite
    settled: int  # no satellite of the constellation will hear any more of the epochs before this
    part: Ints  # for each listener, the first of the satellites with which it is exchanging data
    agreed: Ints  # for each listener, the epoch before which all of its part have each other's batches
    sent_bits: float = 0.0  # over all contacts, since the epoch before
    contact_s: float = 0.0  # the length of those contacts, each direction counted
    # Where an epoch delivers ranges of earlier epochs too: each range's own epoch, and its row there.
    of_epoch: Ints | None = None
    row: Ints | None = None
