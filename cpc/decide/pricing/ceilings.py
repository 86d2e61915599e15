"""Which prices the ceilings allow. A choice is (lines, groups): places on each line's grid."""

import numpy as np

from cpc.arrays import Bools, Floats, Ints
from cpc.decide.lines import SLACK, PricedLine


class Ceilings:
    """The `below` limits, which keep one line's price under another product's."""

    def __init__(self, lines: list[PricedLine], group_of: Ints) -> None:
        self.lines, self.group_of, self.n_groups = lines, group_of, int(group_of.max()) + 1
        self.tied = np.array([line.ceiling.weights.any(axis=1) for line in lines])
        """(lines, lines): whether the first's ceiling follows the second's price."""
        self.last = np.array([[len(line.grid) - 1] * self.n_groups for line in lines])

    def prices(self, choice: Ints) -> Floats:
        """Return each line's price in each store, (lines, stores)."""
        return np.array([line.grid[places][self.group_of] for line, places in zip(self.lines, choice, strict=True)])

    def at(self, choice: Ints) -> Floats:
        """Return each line's lowest ceiling in each group, (lines, groups)."""
        ceilings, prices = np.full(choice.shape, np.inf), self.prices(choice)
        for own, line in zip(ceilings, self.lines, strict=True):
            np.minimum.at(own, self.group_of, line.ceiling.at(prices))
        return ceilings

    def tops(self, choice: Ints) -> Ints:
        """Return the highest place under each ceiling, or -1."""
        pairs = zip(self.lines, self.at(choice), strict=True)
        return np.array([np.searchsorted(line.grid, own + SLACK, side="right") - 1 for line, own in pairs])

    def hold(self, choice: Ints) -> Bools:
        """Tell for each group whether all its ceilings hold."""
        return np.logical_and.reduce(choice <= self.tops(choice))

    def lowered(self, choice: Ints) -> Ints:
        """Return the highest choice, at or under this one, that the ceilings allow, if they allow any."""
        while ((lower := np.clip(self.tops(choice), 0, choice)) != choice).any():
            choice = lower
        return choice

    def open_to(self, index: int, choice: Ints) -> Bools:
        """Tell which prices one line may move to while the others stay, (groups, prices)."""
        places = np.arange(len(self.lines[index].grid))
        if not self.tied[:, index].any():
            return places <= self.tops(choice)[index][:, None]
        return np.array([self.hold(moved(choice, index, place)) for place in places.tolist()]).T


def moved(choice: Ints, index: int, places: Ints | int) -> Ints:
    """Return the choice with one line at other places."""
    choice = choice.copy()
    choice[index] = places
    return choice
