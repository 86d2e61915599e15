"""How a purchase changes what a person remembers."""

from typing import NamedTuple

import numpy as np

from cpc.arrays import Bools, Floats


class Recurrence(NamedTuple):
    """The update of a `last` or a `loyalty` variable, which holds a value for each level."""

    smoothing: float
    marks: bool = False
    """Whether it only marks the levels of the latest purchase."""
    others: int = 0
    """How many other levels share what a first purchase leaves, or 0 if that is a purchase like any other."""

    def after(self, state: Floats, shares: Floats, first: Bools) -> Floats:
        """Return people's values for each level after a purchase with these shares, which is the `first` of some."""
        if self.marks:
            return 1.0 * (shares > 0)
        a, jumps = self.smoothing, first[:, None] & bool(self.others)
        return np.where(jumps, a * shares + (1 - a) * (1 - shares) / (self.others or 1), a * state + (1 - a) * shares)
