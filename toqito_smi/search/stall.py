"""The one rule by which an iteration gives up."""

import math


class Stall:
    """An iteration has stalled once `patience` steps have not lowered its best value by the factor `gain`."""

    def __init__(self, patience: int, gain: float) -> None:
        """Start with no value."""
        self._records, self._patience, self._gain = [math.inf] * patience, patience, gain

    @property
    def best(self) -> float:
        """The least value so far."""
        return self._records[-1]

    def after(self, value: float) -> bool:
        """Record one step's value, and return whether the iteration has stalled."""
        self._records.append(min(value, self.best))
        return (
            len(self._records) > 2 * self._patience and not self.best * self._gain < self._records[-1 - self._patience]
        )
