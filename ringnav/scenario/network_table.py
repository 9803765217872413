"""A scenario's table of the data network."""

from pathlib import Path
from typing import Self

from pydantic import model_validator

from navcore.errors import RingnavError
from navcore.measurement.network import LINKS, Network
from ringnav.scenario.data_network import chosen_network
from sim_feed.plan.sections import Length, Offset, Section, added


class NetworkTable(Section):
    """`navcore.measurement.network.Network` as a scenario spells it. None leaves a key at its default."""

    contacts: str | None = added(None)  # "links", "none" or a contact plan
    hop_ns: Offset | None = added(None, alias="hop")
    rate_bps: float | None = added(None, alias="rate")
    loss: float | None = added(None)
    lifetime_ns: Length | None = added(None, alias="lifetime")

    @property
    def plan_file(self) -> Path | None:
        network = self.chosen()
        return Path(network.contacts) if network and network.contacts != LINKS else None

    def chosen(self, seed: int = 0) -> Network | None:
        return chosen_network(self.model_dump(mode="json"), seed=seed)

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        try:
            self.chosen()
        except RingnavError as error:
            raise ValueError(str(error)) from None
        return self
