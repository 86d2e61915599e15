"""Shelf columns that describe a price cut, and so would have to move with the price."""

from collections.abc import Callable, Iterable

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import as_flags, as_numbers
from cpc.data.columns import INSIDE
from cpc.data.dataset import Dataset
from cpc.data.variables import dependencies_of
from cpc.model.utility.terms import Utility

ROUNDING = 1e-6
IS_CUT = "whether the price is cut"
DESCRIPTIONS: dict[str, Callable[[Floats, Floats], Floats]] = {
    IS_CUT: lambda price, regular: 1.0 * (price < regular * (1 - ROUNDING)),
    "the amount of the cut": lambda price, regular: regular - price,
    "the depth of the cut": lambda price, regular: 1 - price / regular,
}
"""Each as a function of the price and the regular price."""
SURELY, PERHAPS = 0.9, 0.5


def columns_read(utility: Utility, dataset: Dataset) -> set[str]:
    """The shelf's columns that the model reads, under all their names."""
    read = dependencies_of(utility.columns, dataset.variables).columns
    read = frozenset(name for name in read if not name.startswith("#"))
    return {alias for name in read for alias in dataset.aliases(name)} & set(dataset.shelves.columns)


def describing(dataset: Dataset, names: Iterable[str], regular: Floats) -> dict[str, tuple[float, str]]:
    """For each column, what it describes best, and on what share of the rows where either is not 0."""
    inside = dataset.shelves[INSIDE].to_numpy()
    price = as_numbers(dataset.shelves["price"]).to_numpy()[inside]
    with np.errstate(all="ignore"):
        expected = {how: describe(price, regular[inside]) for how, describe in DESCRIPTIONS.items()}
    return {
        name: max((_agreement(dataset.shelves[name].filter(inside), values), how) for how, values in expected.items())
        for name in sorted(set(names) - dataset.aliases("price"))
    }


def _agreement(column: pl.Series, expected: Floats) -> float:
    if not (column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.String)):
        return 0.0
    values = as_numbers(column).fill_null(as_flags(column).cast(pl.Float64)).to_numpy()
    telling = np.isfinite(expected) & ((values != 0) | (np.abs(expected) > ROUNDING))
    return float(np.isclose(values, expected, rtol=0, atol=5e-3)[telling].mean()) if telling.any() else 0.0
