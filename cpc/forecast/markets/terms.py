"""What a market adds to the fitted utility: a constant for each product, and a bar on those that cannot be found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count, islice
from math import isqrt

import numpy as np
import polars as pl

from cpc.data.casts import as_labels, as_numbers, codes
from cpc.data.columns import LABEL, LIKE, OCCASION
from cpc.data.dataset import Dataset
from cpc.errors import Key, SpecError
from cpc.model.encoding import Encoding
from cpc.model.utility.terms import Factor, Levels, Term

CONSTANT, ABSENT = "#constant", "#absent"
_LENDER = "#constant of"
BARRED = -300.0
"""The utility of a product that a shopper cannot find."""


@dataclass(frozen=True)
class _ConstantOf:
    name = CONSTANT
    remembers = False
    inputs = frozenset({_LENDER})

    def values(self, frame: pl.DataFrame) -> pl.Series:
        return frame[_LENDER].fill_null("")

    def describe(self) -> str:
        return "the product's calibrated constant"


def with_constants(dataset: Dataset, calibrated: Sequence[str]) -> Dataset:
    """Mark each row with the product whose constant it has: itself, the one that it is like, or none.

    The mark is a column of the products, so a scenario's copy of a product keeps it, and a new one lacks it.
    """
    own, like = (pl.when(pl.col(name).is_in(calibrated)).then(name) for name in (LABEL, LIKE))
    return replace(
        dataset,
        shelves=dataset.shelves.with_columns(pl.coalesce(own, like).alias(_LENDER)),
        origins={**dataset.origins, _LENDER: dataset.origins["product"]},
        variables=(*dataset.variables, _ConstantOf()),
    )


@dataclass(frozen=True)
class Absent:
    """1 where the shopper cannot find the product. Those who can are spread evenly, and apart for each product."""

    column: str
    products: Sequence[str]
    key: Key

    name = ABSENT
    remembers = False

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset({self.column, LABEL, OCCASION})

    def values(self, frame: pl.DataFrame) -> pl.Series:
        found = as_numbers(frame[self.column]).fill_null(1.0)
        for value in found.filter(~found.is_between(0, 1)).head(1):
            raise SpecError(self.key, f"'{self.column}' is {value:g} for some product. Give a share from 0 to 1.")
        product = codes(as_labels(frame[LABEL]), self.products).fill_null(0).to_numpy()
        marks = (frame[OCCASION].to_numpy() + 0.5) * strides(len(self.products))[product] % 1
        return pl.Series(marks >= found.to_numpy()).cast(pl.Float64)

    def describe(self) -> str:
        return f"1 for the shoppers beyond '{self.column}'"


def strides(n_products: int) -> np.ndarray:
    """Return the roots of the first primes, whose multiples fall evenly and independently between whole numbers."""
    primes = (n for n in count(2) if all(n % divisor for divisor in range(2, isqrt(n) + 1)))
    return np.sqrt(list(islice(primes, n_products)))


def with_market_terms(encoding: Encoding, calibrated: Sequence[str], *, partly_found: bool) -> Encoding:
    """Return the encoding with the terms that a market needs, after all others."""
    terms = [Term(CONSTANT, (Factor(CONSTANT, tuple(calibrated)),), is_control=True)] * bool(calibrated)
    terms += [Term(ABSENT, (Factor(ABSENT),), is_control=True)] * partly_found
    levels = {CONSTANT: Levels(("", *calibrated), "")} if calibrated else {}
    stored, added = encoding.utility, len(calibrated) + partly_found
    return encoding.model_copy(
        update={
            "utility": stored.model_copy(update={"terms": (*stored.terms, *terms), "levels": stored.levels | levels}),
            "column_ranges": [*encoding.column_ranges, *[1.0] * added],
            "identified": {name: [*own, *[False] * added] for name, own in encoding.identified.items()},
        }
    )
