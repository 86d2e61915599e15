"""Shelf columns that were made from the price before cpc read them, and how they move when it does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from cpc.data.casts import as_labels, as_numbers
from cpc.data.columns import LIKE, OCCASION, SHELF
from cpc.data.dataset import Dataset
from cpc.data.variables import Variable

_ANCHOR = "#anchor of "


@dataclass(frozen=True)
class Relation:
    """A function of the price and perhaps other columns, as a user would write it and as Polars computes it."""

    text: str
    expression: pl.Expr

    @property
    def inputs(self) -> set[str]:
        return set(self.expression.meta.root_names())


@dataclass(frozen=True)
class Follower:
    """A variable that moves a column by as much as its formula has moved from the column's anchor.

    The anchor is the formula at the shelf's own values, so a column that was rounded keeps its values there.
    """

    name: str
    relation: Relation
    group: str | None
    """The column whose levels each have an intercept and a slope; None if one pair serves all rows."""
    lines: Mapping[str, tuple[float, float]]

    remembers = False

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset({self.name, anchor_of(self.name), *self.relation.inputs, *filter(None, [self.group])})

    def formula(self, frame: pl.DataFrame) -> pl.Series:
        """Compute the column afresh; null for a level of `group` that it was never seen with."""
        levels = as_labels(frame[self.group]) if self.group else pl.repeat("", frame.height, eager=True)
        intercept, slope = (
            levels.replace_strict({k: v[part] for k, v in self.lines.items()}, default=None, return_dtype=pl.Float64)
            for part in (0, 1)
        )
        return as_numbers(intercept + slope * frame.select(self.relation.expression.cast(pl.Float64)).to_series())

    def values(self, frame: pl.DataFrame) -> pl.Series:
        given, now = as_numbers(frame[self.name]), self.formula(frame)
        return (given + (now - frame[anchor_of(self.name)])).fill_null(given).fill_null(now)

    def describe(self) -> str:
        if self.group or self.lines[""] != (0, 1):
            between = "products" if self.group == LIKE else f"the levels of '{self.group}'"
            return f"a linear function of {self.relation.text}" + f" that differs between {between}" * bool(self.group)
        return self.relation.text


def anchor_of(column: str) -> str:
    """Name the working column that holds a follower's anchor. Where that is null, the column stays as it is given."""
    return _ANCHOR + column


def with_followers(dataset: Dataset, followers: Sequence[Follower]) -> Dataset:
    """Return the dataset with these columns tied to the price, from their values on its shelves."""
    if not followers:
        return dataset

    def anchored(shelves: pl.DataFrame) -> pl.DataFrame:
        rows = _by_choice_set(shelves)
        return shelves.with_columns(follower.formula(rows).alias(anchor_of(follower.name)) for follower in followers)

    return replace(dataset, shelves=anchored(dataset.shelves), variables=(*followers, *dataset.variables))


def followed(shelves: pl.DataFrame, variables: Sequence[Variable]) -> pl.DataFrame:
    """Write the followers' values into edited shelves, and drop their anchors."""
    rows, followers = _by_choice_set(shelves), [variable for variable in variables if isinstance(variable, Follower)]
    shelves = shelves.with_columns(follower.values(rows).alias(follower.name) for follower in followers)
    return shelves.drop(anchor_of(follower.name) for follower in followers)


def _by_choice_set(shelves: pl.DataFrame) -> pl.DataFrame:
    return shelves.with_columns(pl.col(SHELF).alias(OCCASION))
