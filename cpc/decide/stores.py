"""The stores of a period, and the groups of them that share a price."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cpc.arrays import Ints
from cpc.data.casts import as_labels, codes, in_natural_order
from cpc.data.columns import INSIDE
from cpc.data.dataset import Dataset
from cpc.errors import SpecError, suggest

CHAIN = "chain"
_KEY = ("pricing", "by")


@dataclass(frozen=True)
class Stores:
    """The stores of a period, and the group within which each shares a price."""

    names: list[str]
    """A dataset without stores has one, the chain."""
    groups: list[str]
    group_of: Ints

    def of(self, frame: pl.DataFrame) -> Ints:
        """The store of each shelf row or occasion; -1 for the outside good's rows."""
        if self.names == [CHAIN]:
            return np.zeros(frame.height, np.int64)
        return codes(as_labels(frame["store"]), self.names).fill_null(-1).to_numpy()


def group_stores(dataset: Dataset, period: str, by: str) -> Stores:
    """Group a period's stores as `by` says: all together, each alone, or by a column."""
    if not dataset.has_stores:
        if by != CHAIN and dataset.is_market:
            raise SpecError(_KEY, "a market has no stores, so it has one price for each line. Add `--by chain`.")
        if by != CHAIN:
            raise SpecError(_KEY, f"'{dataset.name}' has no store column. Map one in `columns`, or price the chain.")
        return Stores([CHAIN], [CHAIN], np.zeros(1, np.int64))
    rows = dataset.shelves.filter(INSIDE)
    visited = dataset.occasions["store"][dataset.in_period(period)]
    names = in_natural_order({*as_labels(rows["store"].unique()), *as_labels(visited.unique())})
    if by == CHAIN:
        return Stores(names, [CHAIN], np.zeros(len(names), np.int64))
    if by not in rows.columns:
        of_stores = [name for name, origin in dataset.origins.items() if origin.kind == "stores"]
        raise SpecError(_KEY, f"the stores have no column '{by}'. {suggest(by, [CHAIN, 'store', *of_stores])}")
    pairs = pl.DataFrame({"store": as_labels(rows["store"]), "group": as_labels(rows[by])}).unique(maintain_order=True)
    for store in pairs.filter(pl.col("store").is_duplicated() | pl.col("group").is_null())["store"]:
        raise SpecError(_KEY, f"store {store} has no single value of '{by}'. Give it one, or name another column.")
    group = dict(pairs.iter_rows())
    groups = in_natural_order(set(group.values()))
    position = {name: index for index, name in enumerate(groups)}
    # A store with nothing on its shelf sells no line, so its group does not matter.
    return Stores(names, groups, np.array([position[group.get(name, groups[0])] for name in names]))
