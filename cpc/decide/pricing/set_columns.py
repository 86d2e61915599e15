"""`pricing.set`: columns that move with the trial price on the rows that are priced."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import polars as pl

from cpc.arrays import Bools
from cpc.data.dataset import Dataset
from cpc.data.expressions import Expression, parse
from cpc.errors import SpecError
from cpc.forecast.scenarios import changed
from cpc.forecast.support import PRICED
from cpc.spec.decisions import Change

_KEY = ("pricing", "set")
_ANCHOR = "#before the reply: "


@dataclass(frozen=True)
class _Set:
    """A variable that gives a column an expression's value on the rows that are priced."""

    name: str
    expression: Expression

    remembers = False

    @property
    def inputs(self) -> frozenset[str]:
        return self.expression.inputs | {self.name, PRICED}

    def values(self, frame: pl.DataFrame) -> pl.Series:
        return frame.select(pl.when(PRICED).then(self.expression.evaluate(frame)).otherwise(self.name)).to_series()

    def describe(self) -> str:
        return self.expression.text


@dataclass(frozen=True)
class _Shifted:
    """A variable that moves a column by as much as the expression has moved, on the rows that have an anchor."""

    name: str
    expression: Expression

    remembers = False

    @property
    def inputs(self) -> frozenset[str]:
        return self.expression.inputs | {self.name, _ANCHOR + self.name}

    def values(self, frame: pl.DataFrame) -> pl.Series:
        return frame[self.name] + (self.expression.evaluate(frame) - frame[_ANCHOR + self.name]).fill_null(0)

    def describe(self) -> str:
        return self.expression.text


def with_shifted_columns(dataset: Dataset, columns: Mapping[str, str], rows: Bools) -> Dataset:
    """Return the dataset with the amounts among these columns moving along with the price on these shelf rows.

    A rival's regular price thus follows its new price, and its deals stay as deep as they were.
    """
    shelves, variables = dataset.shelves, []
    for name, text in columns.items():
        expression = parse(text, (*_KEY, name), dataset.spellings)
        anchor = expression.evaluate(dataset.on_shelves(expression, dataset.shelves))
        if anchor.dtype.is_numeric() and shelves[name].dtype.is_numeric():
            shelves = shelves.with_columns(pl.when(pl.Series(rows)).then(anchor).alias(_ANCHOR + name))
            variables.append(_Shifted(name, expression))
    return replace(dataset, shelves=shelves, variables=(*variables, *dataset.variables))


def with_set_columns(dataset: Dataset, columns: Mapping[str, str], rows: Bools) -> Dataset:
    """Return the dataset with these columns computed anew, at any price, on these shelf rows."""
    if not columns:
        return dataset
    variables = [_Set(name, parse(text, (*_KEY, name), dataset.spellings)) for name, text in columns.items()]
    changed(dataset, dataset.shelves, Change.model_validate(columns), _KEY, pl.Series(rows))  # for its refusals
    for variable in variables:
        if variable.name in dataset.aliases("price"):
            raise SpecError(
                variable.expression.key, "the price is what is being chosen. Name a column that follows it."
            )
        for name in sorted(
            variable.expression.inputs & {v.name for v in dataset.variables} - {*dataset.shelves.columns}
        ):
            raise SpecError(variable.expression.key, f"'{name}' is a variable. Use the columns that it is made of.")
    shelves = dataset.shelves.with_columns(pl.Series(PRICED, rows))
    return replace(dataset, shelves=shelves, variables=(*variables, *dataset.variables))
