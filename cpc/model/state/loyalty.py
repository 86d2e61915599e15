"""The `loyalty` variable: an exponentially smoothed share of each person's earlier purchases.

The update is equation 20 of docs/methods/history.md.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from cpc.arrays import Floats, Indices, Ints, sum_by
from cpc.data.casts import as_labels, codes
from cpc.data.columns import OCCASION, SHELF, UNITS
from cpc.data.dataset import Dataset
from cpc.data.history import levels_bought, levels_offered
from cpc.errors import Key, SpecError
from cpc.kernels.state.loyalty import smoothed_shares
from cpc.model.parameters.labels import FRACTION, Kind, Label
from cpc.model.state.recurrence import Recurrence
from cpc.spec.datasets import ESTIMATION, Loyalty

USUAL_SMOOTHING = 0.8
"""Stands in for an estimated constant where none is given: in the checks, and in a stored fit's fingerprints."""


@dataclass(frozen=True)
class SmoothedShares:
    """Guadagni and Little's loyalty: a person's exponentially smoothed share of purchases of each level."""

    name: str
    rule: Loyalty
    smoothing: float
    levels: list[str]
    """Those ever bought. One more position stands for all others."""
    n_levels: int
    """How many share the start."""
    first_occasion: Ints
    """For each occasion, its person's first."""
    bought_start: Ints
    bought_level: Ints
    bought_share: Floats

    remembers = accumulates = True

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset({self.rule.loyalty, OCCASION})

    @property
    def estimated(self) -> bool:
        return self.rule.smoothing is None

    def at(self, smoothing: float) -> Self:
        return replace(self, smoothing=smoothing)

    def at_estimates(self, values: Mapping[str, float]) -> Self:
        return self.at(values.get(smoothing_label(self.name).name, self.smoothing)) if self.estimated else self

    def settled(self) -> Self:
        """Return it as if the spec had given the smoothing that it now has."""
        return replace(self, rule=self.rule.model_copy(update={"smoothing": self.smoothing}))

    def positions(self, column: pl.Series) -> Indices:
        return codes(as_labels(column), self.levels).fill_null(len(self.levels)).to_numpy().astype(np.uint32)

    def with_slopes(self, occasions: Indices, positions: Indices) -> Floats:
        """Each row's loyalty, and its derivative in the smoothing constant: (2, rows)."""
        result = np.empty((2, len(occasions)))
        smoothed_shares(
            occasions,
            positions,
            self.first_occasion,
            self.bought_start,
            self.bought_level,
            self.bought_share,
            float(self.smoothing),
            self.n_levels,
            self.rule.start == "first",
            np.empty((2, len(self.levels) + 1)),
            result,
        )
        return result

    def values(self, frame: pl.DataFrame) -> pl.Series:
        column, occasions = frame[self.rule.loyalty], frame[OCCASION].to_numpy().astype(np.uint32)
        return pl.Series(self.with_slopes(occasions, self.positions(column))[0]).set(column.is_null(), None)

    @property
    def remembered(self) -> str:
        return self.rule.loyalty

    @property
    def recurrence(self) -> Recurrence:
        return Recurrence(float(self.smoothing), others=(self.n_levels - 1) * (self.rule.start == "first"))

    def describe(self) -> str:
        start = ", set by the first purchase" if self.rule.start == "first" else ""
        return f"loyalty to {self.rule.loyalty}, smoothing {'estimated' if self.estimated else self.smoothing}{start}"


def smoothed(name: str, rule: Loyalty, key: Key, dataset: Dataset) -> SmoothedShares:
    """Make a `loyalty` variable from the dataset's purchases."""
    bought = levels_bought(rule.loyalty, (*key, "loyalty"), dataset)
    levels = bought["level"].unique().sort().to_list()
    occasions, units = bought[OCCASION].to_numpy(), bought[UNITS].to_numpy()
    n_levels = _count_levels(rule.loyalty, dataset, bought)
    if n_levels < 2:
        raise SpecError((*key, "loyalty"), f"'{rule.loyalty}' has only one level to be loyal to. Name another column.")
    return SmoothedShares(
        name=name,
        rule=rule,
        smoothing=USUAL_SMOOTHING if rule.smoothing is None else rule.smoothing,
        levels=levels,
        n_levels=n_levels,
        first_occasion=np.searchsorted(dataset.person_of, dataset.person_of),
        bought_start=np.searchsorted(occasions, np.arange(dataset.occasions.height + 1)),
        bought_level=codes(bought["level"], levels).to_numpy(writable=True),
        bought_share=units / sum_by(occasions, units)[occasions],
    )


def smoothing_label(loyalty: str) -> Label:
    return Label(f"smoothing({loyalty})", Kind.STATE, FRACTION)


def _count_levels(column: str, dataset: Dataset, bought: pl.DataFrame) -> int:
    """Those offered or bought by the end of estimation, so that appending later data changes no earlier value."""
    fitted, early = dataset.in_period(ESTIMATION), dataset.up_to_estimation
    shelves = pl.Series(dataset.shelf_of[fitted if len(fitted) else early])
    offered = levels_offered(column, dataset, dataset.shelves.filter(pl.col(SHELF).is_in(shelves.implode())))
    known = bought.filter(pl.col(OCCASION).is_in(pl.Series(early).implode()))["level"]
    return len({*known.unique(), *([] if offered is None else offered)})
