"""People who visit several stores, and the price gaps that they would see."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cpc.arrays import Bools, Floats, Ints
from cpc.decide.lines import SLACK
from cpc.spec.decisions import CrossShopping


@dataclass(frozen=True)
class CrossShoppers:
    """A crossing is those of a store's visitors who visit the same set of other price groups."""

    pairs: Ints
    """(pairs, 2): groups that share a shopper."""
    sees: sparse.csr_array
    """(crossings, pairs): the gaps that a crossing sees."""
    counts: sparse.csr_array
    """(stores, crossings): how many people it is."""
    gaps: Floats
    """For each limit."""
    allowances: Floats
    """(stores, limits): how many people may see a wider gap."""

    def broken(self, prices: Floats) -> Bools:
        """Which limits each of several sets of prices (groups, sets) breaks: (limits, sets)."""
        differences = np.abs(prices[self.pairs[:, 0]] - prices[self.pairs[:, 1]])
        exposed = [self.counts @ (self.sees @ (differences > gap + SLACK) > 0) for gap in self.gaps]
        over = [
            (people > allowed[:, None]).any(axis=0) for people, allowed in zip(exposed, self.allowances.T, strict=True)
        ]
        return np.array(over, bool).reshape(len(self.gaps), prices.shape[1])

    def touching(self, groups: Ints) -> "CrossShoppers":
        """Only the stores whose limits involve these groups."""
        stores = self.counts @ (self.sees @ np.isin(self.pairs, groups).any(axis=1)) > 0
        cross_shoppers = self.counts[stores].sum(axis=0) > 0
        pairs = self.sees[cross_shoppers].sum(axis=0) > 0
        sees, counts = self.sees[cross_shoppers][:, pairs], self.counts[stores][:, cross_shoppers]
        return CrossShoppers(self.pairs[pairs], sees, counts, self.gaps, self.allowances[stores])


def find_cross_shoppers(people: Ints, stores: Ints, group_of: Ints, limits: Sequence[CrossShopping]) -> CrossShoppers:
    """From each visit's person and store. `group_of` is -1 for a store that does not sell the line."""
    visits = np.unique(np.column_stack([people, stores]), axis=0) if limits else np.zeros((0, 2), np.int64)
    shoppers = np.zeros(len(group_of))
    cross_shoppers: Counter[tuple[int, tuple[int, ...]]] = Counter()
    for visited in np.split(visits[:, 1], np.flatnonzero(np.diff(visits[:, 0])) + 1):
        if len(visited) > 1:
            shoppers[visited] += 1
            groups = set(group_of[visited].tolist()) - {-1}
            if len(groups) > 1:
                cross_shoppers.update(
                    (s, tuple(sorted(groups - {group_of[s]}))) for s in visited.tolist() if group_of[s] >= 0
                )

    pairs: dict[tuple[int, int], int] = {}
    entries = [
        (index, pairs.setdefault((min(group_of[store], other), max(group_of[store], other)), len(pairs)))
        for index, (store, others) in enumerate(cross_shoppers)
        for other in others
    ]
    rows, columns = np.array(entries, np.int64).reshape(-1, 2).T
    of_store = np.array([store for store, _ in cross_shoppers], np.int64)
    return CrossShoppers(
        pairs=np.array(list(pairs), np.int64).reshape(-1, 2),
        sees=sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(cross_shoppers), len(pairs))),
        counts=sparse.csr_array(
            (np.array(list(cross_shoppers.values()), float), (of_store, np.arange(len(cross_shoppers)))),
            shape=(len(group_of), len(cross_shoppers)),
        ),
        gaps=np.array([limit.gap for limit in limits]),
        allowances=np.floor(np.outer(shoppers, [limit.share for limit in limits]) + SLACK),
    )
