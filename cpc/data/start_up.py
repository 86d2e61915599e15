"""The occasions that only start people's histories, and are neither fitted nor forecast."""

from dataclasses import replace

import numpy as np
import polars as pl

from cpc.arrays import Ints
from cpc.data.columns import INSIDE, OCCASION, SET_ASIDE
from cpc.data.dataset import Dataset
from cpc.spec.datasets import ESTIMATION


def start_up_weeks(dataset: Dataset) -> Ints:
    """Return the occasions before the first period; none, unless a product was bought on one of them."""
    opening = dataset.in_period(next(iter(dataset.periods)))
    if len(opening) in (0, dataset.occasions.height) or "time" not in dataset.occasions.columns:
        return opening[:0]
    times = dataset.occasions["time"]
    early = np.flatnonzero(times < times[opening].min())
    return early if np.isin(early, _buying(dataset)).any() else early[:0]


def until_first_purchase(dataset: Dataset) -> Ints:
    """Return each person's occasions in the estimation period, up to and with the first that buys a product.

    Those who never buy lose all theirs. To keep these, but not the others' waits, would favour the outside good.
    """
    occasions = dataset.in_period(ESTIMATION)
    buying, first = np.intersect1d(occasions, _buying(dataset)), np.full(dataset.people.height, len(dataset.person_of))
    np.minimum.at(first, dataset.person_of[buying], buying)
    return occasions[occasions <= first[dataset.person_of[occasions]]]


def setting_aside(dataset: Dataset, occasions: Ints) -> Dataset:
    """Return the dataset with these occasions in no period."""
    marks = pl.Series(SET_ASIDE, np.isin(np.arange(dataset.occasions.height), occasions))
    return replace(dataset, occasions=dataset.occasions.with_columns(marks))


def _buying(dataset: Dataset) -> Ints:
    return dataset.purchases.filter(INSIDE)[OCCASION].to_numpy()
