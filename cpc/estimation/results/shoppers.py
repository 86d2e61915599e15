"""The kinds of people in a dataset, without ids: all that a market needs to know of them."""

from collections.abc import Collection

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints
from cpc.data.casts import sums_within
from cpc.data.columns import INSIDE, PERSON, SHELF, WEIGHT
from cpc.data.dataset import Dataset
from cpc.data.prepare.occasions import constant_within, first_rows

MOST_KINDS = 2_048
_MOST_STEPS, _SETTLED = 30, 1e-10


def people_of(dataset: Dataset) -> Ints:
    """Return the people of the estimation sample, or everybody in a dataset that has none."""
    return dataset.fitted_rows if len(dataset.fitted_rows) else np.arange(dataset.people.height)


def personal_columns(dataset: Dataset, names: Collection[str]) -> pl.DataFrame:
    """Return WEIGHT, and those of these columns that never vary within a person, with a row for each of `people_of`."""
    people = people_of(dataset)
    occasions = dataset.estimation_sample if len(dataset.fitted_rows) else np.arange(dataset.occasions.height)
    on_shelves = [name for name in sorted(names) if name in dataset.shelves.columns]
    others = [name for name in sorted(names) if name not in on_shelves and name not in dataset.people.columns]
    frame = dataset.of_occasions([PERSON, SHELF, *others], occasions)
    rows = dataset.shelves.select(SHELF, INSIDE, *on_shelves).filter(INSIDE).drop(INSIDE)
    if len(ambient := constant_within(rows, SHELF) if on_shelves else []) > 1:
        frame = frame.join(first_rows(rows.select(ambient), SHELF), on=SHELF, how="left", maintain_order="left")
    frame = frame.drop(SHELF)
    frame = first_rows(frame.select(constant_within(frame, PERSON)), PERSON)
    own = [name for name in sorted(names) if name in dataset.people.columns and name not in on_shelves]
    table = dataset.people.select(PERSON, *own, WEIGHT)[people]
    if table[WEIGHT].has_nulls():  # Somebody's weight changes between occasions, so each person has their mean.
        person, weights = dataset.person_of[occasions], dataset.occasions[WEIGHT].to_numpy()[occasions]
        table = table.with_columns(
            pl.Series(WEIGHT, np.bincount(person, weights)[people] / np.bincount(person)[people])
        )
    return table.join(frame, on=PERSON, how="left", maintain_order="left").drop(PERSON)


def kinds_of(people: pl.DataFrame, covariates: Floats) -> tuple[pl.DataFrame, Floats]:
    """Return the distinct rows, sorted, with WEIGHT as their share; and how many people each stands for.

    Of very many kinds, an even sample is kept, and weighted so that the means of the `covariates` stay as they are.
    """
    names = [name for name in people.columns if name != WEIGHT]
    if not names:
        return pl.DataFrame({WEIGHT: [1.0]}), np.array([float(people.height)])
    table = people.with_row_index("#row").with_columns(pl.lit(1.0).alias("#count")).filter(pl.col(WEIGHT) > 0)
    table = sums_within(table, names, [WEIGHT, "#count"]).sort(names)
    shares, counts = table[WEIGHT].to_numpy() / table[WEIGHT].to_numpy().sum(), table["#count"].to_numpy()
    if table.height > MOST_KINDS:
        marks, values = (np.arange(MOST_KINDS) + 0.5) / MOST_KINDS, covariates[table["#row"].to_numpy()]
        kept, times = np.unique(np.searchsorted(shares.cumsum(), marks), return_counts=True)
        table, counts, shares = table[kept], counts[kept], _raked(times / MOST_KINDS, values[kept] - shares @ values)
    return table.select(*names, pl.Series(WEIGHT, shares)), counts


def _raked(shares: Floats, gaps: Floats) -> Floats:
    """The nearest shares, in entropy, under which each column of `gaps` has a mean of zero."""
    gaps = gaps / np.where((spread := gaps.std(axis=0)) > 0, spread, np.inf)
    for _ in range(_MOST_STEPS):
        if np.abs(mean := shares @ gaps).max(initial=0) < _SETTLED:
            break
        tilt = np.linalg.lstsq((gaps - mean).T @ ((gaps - mean) * shares[:, None]), mean, rcond=1e-9)[0]
        shares = shares * np.exp(np.clip(-gaps @ tilt, -0.5, 0.5))
        shares /= shares.sum()
    return shares
