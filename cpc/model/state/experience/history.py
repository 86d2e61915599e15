"""What each person of a dataset saw and bought, level by level, from which experience grows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
import polars as pl

from cpc.arrays import Bools, Indices, Ints, starts_of
from cpc.data.casts import as_labels, codes
from cpc.data.columns import INSIDE, LABEL, SHELF
from cpc.data.dataset import Dataset
from cpc.data.variables import Dependencies
from cpc.kernels.state.experience import History

EXPERIENCE = "experience"
_LEVEL = "#level"


@dataclass(frozen=True)
class ExposureHistory:
    """A level is written `component:name`. The components are the attributes, and last the product itself."""

    attribute_sources: Sequence[tuple[str, Dependencies] | None]
    """Each attribute's, or None for one that the dataset lacks."""
    first_occasion: Ints
    window_start: Ints
    shelf_of: Ints
    """With a stand-in for each occasion that has no shelf."""
    bought: pl.DataFrame
    """In order: `occasion`, and a distinct level bought."""
    offered: pl.DataFrame
    """SHELF and a distinct level on it, for all periods."""
    shelves: pl.DataFrame
    rows: pl.DataFrame
    """The levels of each row of the shelves."""

    @classmethod
    def levels_of(
        cls, attribute_sources: Sequence[tuple[str, Dependencies] | None], rows: pl.DataFrame
    ) -> pl.DataFrame:
        """A column for each component; null on the outside good."""
        nothing = pl.repeat(None, rows.height, dtype=pl.String, eager=True)
        names = [
            *(nothing if own is None else as_labels(own[1].apply(rows)[own[0]]) for own in attribute_sources),
            rows[LABEL],
        ]
        return pl.DataFrame({str(k): (f"{k}:" + own).set(~rows[INSIDE], None) for k, own in enumerate(names)})

    def on(self, shelves: pl.DataFrame, offered: Bools | None = None) -> Self:
        if shelves is self.shelves and offered is None:
            return self
        rows, kept = (
            self.levels_of(self.attribute_sources, shelves),
            pl.lit(True) if offered is None else pl.Series(offered),
        )
        others = self.offered.filter(~pl.col(SHELF).is_in(shelves[SHELF].unique().implode()))
        own = distinct_levels(rows.with_columns(shelves[SHELF]).filter(kept), SHELF)
        return replace(self, shelves=shelves, rows=rows, offered=pl.concat([others, own]))

    @cached_property
    def kind_of(self) -> Indices:
        """For each shelf row."""
        return self._kinds[1]

    @cached_property
    def history(self) -> History:
        offered = self.offered.select(SHELF, self._numbers(self.offered[_LEVEL])).sort(SHELF, _LEVEL)
        counts = np.bincount(offered[SHELF].to_numpy(), minlength=self.shelf_of.max() + 1)
        return History(
            component=np.array([0, *(int(level.partition(":")[0]) for level in self._levels)]),
            kind_levels=self._kinds[0],
            first_occasion=self.first_occasion,
            window_start=self.window_start,
            shelf_of=self.shelf_of,
            shelf_start=starts_of(counts),
            shelf_level=offered[_LEVEL].to_numpy(writable=True),
            bought_start=np.searchsorted(self.bought["occasion"], np.arange(len(self.shelf_of) + 1)),
            bought_level=self._numbers(self.bought[_LEVEL]).to_numpy(writable=True),
        )

    @cached_property
    def _levels(self) -> list[str]:
        return pl.concat([self.offered[_LEVEL], self.bought[_LEVEL], *self.rows]).drop_nulls().unique().sort().to_list()

    @cached_property
    def _kinds(self) -> tuple[Indices, Indices]:
        numbers = pl.DataFrame([self._numbers(column) for column in self.rows])
        kinds = numbers.unique(maintain_order=True)
        of_rows = numbers.join(kinds.with_row_index("kind"), on=kinds.columns, how="left", maintain_order="left")
        return np.array(kinds.to_numpy(), order="C"), of_rows["kind"].to_numpy(writable=True)

    def _numbers(self, levels: pl.Series) -> pl.Series:
        return (codes(levels, self._levels) + 1).fill_null(0).cast(pl.UInt32)


def exposure_of(dataset: Dataset) -> ExposureHistory | None:
    """Return the dataset's history of experience on its present shelves, if it has one."""
    return cast(ExposureHistory | None, dataset.current_histories.get(EXPERIENCE))


def distinct_levels(rows: pl.DataFrame, group: str) -> pl.DataFrame:
    """From a column for each component to a row for each group and level."""
    return rows.unpivot(index=group, value_name=_LEVEL).select(group, _LEVEL).drop_nulls().unique().sort(group, _LEVEL)
