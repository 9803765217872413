"""The satellites of a run in one process: their estimators, and the data network between them."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from estimator.methods.epoch_cycle import Estimator
from estimator.onboard.rewinding import Rewinding, make_replica
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.message.status import Output
from ringnav.results.data_ages import DataAges
from sim_feed.network.routing import Router

if TYPE_CHECKING:
    from sim_feed.plan.timeline import Incident


class Constellation:
    """It gives the messages that `ringnav run` would give."""

    def __init__(
        self, header: RunHeader, outages: Iterable["Incident"] = (), speaks_for: Sequence[str] | None = None
    ) -> None:
        self.replica = make_replica(header, speaks_for)
        self.ages = DataAges(header)
        self._router = Router(header, outages) if header.network else None

    def step(self, epoch: Epoch) -> tuple[Epoch, Output]:
        """Returns the epoch too, as a log is to have it."""
        if self._router:
            epoch = self._router.route(epoch)
            self.ages.add(epoch)
        return epoch, self.replica.step(epoch)

    def estimator(self) -> Estimator:
        """As it stands now. With a data network it is that of the satellite that has heard most."""
        return self.replica.estimator() if isinstance(self.replica, Rewinding) else self.replica
