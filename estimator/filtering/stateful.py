"""What an estimator remembers, found by one rule and not by a list.

A public attribute of a `Stateful` is state: a number, an array, or another `Stateful`. A private one is a
setting or scratch space, which follows from the run's header and is shared between copies. The paths of the
public attributes are the names in users' checkpoints, so renaming one needs a migration.
"""

from typing import Any, Self

import numpy as np


class Stateful:
    def copy(self) -> Self:
        twin = object.__new__(type(self))
        for name, value in vars(self).items():
            changes = name[0] != "_" and isinstance(value, np.ndarray | Stateful)
            vars(twin)[name] = value.copy() if changes else value
        return twin

    def stored(self, prefix: str = "") -> list[tuple[str, "Stateful", str, Any]]:
        """The path, the holder, the attribute and the value of every number and array of the state."""
        found = []
        for name, value in vars(self).items():
            if name[0] != "_" and value is not None:
                if hasattr(value, "stored"):
                    found += value.stored(f"{prefix}{name}.")
                else:
                    found.append((prefix + name, self, name, value))
        return found
