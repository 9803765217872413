"""The satellites of a run in one process: their estimators, and the data network between them."""

from collections.abc import Collection, Iterable

from estimator.methods.epoch_cycle import Estimator
from estimator.onboard.cost import Meter
from estimator.onboard.rewinding import Rewinding, make_replica
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.message.status import Output
from ringnav.results.data_ages import DataAges
from sim_feed.network.routing import Outage, Router


class Constellation:
    """It gives the messages that `ringnav run` would give."""

    def __init__(
        self, header: RunHeader, outages: Iterable[Outage] = (), ranged: Collection[str] | None = None
    ) -> None:
        """`outages` and `ranged` are as a `Router` takes them."""
        self.replica = make_replica(header)
        self.ages, self.meter = DataAges(header), Meter(len(header.satellites))
        self._router = Router(header, outages, ranged) if header.network else None

    def step(self, epoch: Epoch) -> tuple[Epoch, Output]:
        """Returns the epoch too, as a log is to have it."""
        if self._router:
            epoch = self._router.route(epoch)
            self.ages.add(epoch)
        with self.meter.epoch():
            return epoch, self.replica.step(epoch)

    def estimator(self) -> Estimator:
        """As it stands now. With a data network it is that of the satellite that has heard most."""
        return self.replica.estimator() if isinstance(self.replica, Rewinding) else self.replica
