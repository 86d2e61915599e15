"""The sums over one cell's rows from which its figures for the products follow."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from cpc.arrays import Floats, owners, sum_by, sum_runs
from cpc.data.casts import sums_within
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import UNITS, WEIGHT
from cpc.forecast.batch import Batch
from cpc.forecast.cells import Cell
from cpc.model.integral import Integral
from cpc.spec.datasets import ESTIMATION
from cpc.spec.decisions import Conditioning

_AMOUNTS = ("actual", "predicted")
_MOST_KEPT = 32


@dataclass(frozen=True)
class Tally:
    """Of some people. Units are weighted, and their number on each occasion is taken as given."""

    of_products: Integral
    """The log-likelihood of which products were bought."""
    with_trips: Integral
    """The same together with whether to buy, on trips."""
    sums: Floats
    """The units, and over those the hits, the probabilities and their logarithms."""
    of_people: Floats
    """The people's weights, and over those each one's squared gaps between actual and predicted shares."""
    by_store: pl.DataFrame
    """`actual` and `predicted` units by `store` and by the `label`'s place in the dataset's."""

    @classmethod
    def of(cls, batch: Batch, cell: Cell, conditioning: Conditioning) -> Self:
        dataset, model = cell.dataset, batch.forecaster.model
        choices = batch.encoded(offered := batch.choice_sets(dataset, cell.occasions))
        [probability] = batch.each([choices], conditioning, model.rule.probabilities)
        answers = choices if dataset.stages is None else model.utility.encode_answers(offered, batch.rows)
        whole = batch.log_likelihood(answers, is_history=cell.period == ESTIMATION)
        of_products = (
            batch.log_likelihood(replace(answers, trip_arrays=None), is_history=False) if dataset.on_trips else whole
        )
        weight = offered.per_row(WEIGHT)
        amounts = offered.units * weight, probability * offered.per_row(UNITS) * weight
        return cls(
            of_products,
            whole,
            _sums(offered, amounts[0], probability),
            _of_people(offered, *amounts),
            _by_store(offered, *amounts),
        )

    @classmethod
    def total(cls, parts: list[Self]) -> Self:
        return cls(
            sum((part.of_products for part in parts), Integral()),
            sum((part.with_trips for part in parts), Integral()),
            np.sum([part.sums for part in parts], axis=0),
            np.sum([part.of_people for part in parts], axis=0),
            sums_within(pl.concat(part.by_store for part in parts), ["store", "label"], _AMOUNTS),
        )


def keep_few(kept: list[Tally], tally: Tally) -> None:
    """Add a tally to those that are kept, which are summed from time to time."""
    kept.append(tally)
    if len(kept) > _MOST_KEPT:
        kept[:] = [Tally.total(kept)]


def squared_gaps(group: np.ndarray, actual: Floats, predicted: Floats) -> Floats:
    """Return each group's sum over alternatives of (actual share - predicted share)^2; NaN if it buys nothing."""
    with np.errstate(all="ignore"):
        return sum_by(group, np.square(actual - predicted)) / np.square(sum_by(group, actual))


def _sums(offered: ChoiceSets, actual: Floats, probability: Floats) -> Floats:
    # Equally likely alternatives share a hit, so that their order does not matter.
    occasion, bought = owners(offered.starts), actual > 0
    likeliest = probability >= np.maximum.reduceat(probability, offered.starts[:-1])[occasion] * (1 - 1e-12)
    hits = likeliest[bought] / sum_runs(likeliest.astype(float), offered.starts)[occasion[bought]]
    return np.array([np.ones(len(hits)), hits, probability[bought], np.log(probability[bought])]) @ actual[bought]


def _of_people(offered: ChoiceSets, actual: Floats, predicted: Floats) -> Floats:
    person, _, *amounts = _by_label(offered, owners(offered.person_start), actual, predicted)
    gaps = squared_gaps(person, *amounts)
    weights = offered.dataset.people[WEIGHT][offered.people].fill_null(1.0).to_numpy()[known := ~np.isnan(gaps)]
    return np.array([weights.sum(), weights @ gaps[known]])


def _by_store(offered: ChoiceSets, actual: Floats, predicted: Floats) -> pl.DataFrame:
    dataset = offered.dataset
    stores = (
        dataset.occasions["store"][offered.occasions]
        if dataset.has_stores
        else pl.zeros(len(offered.occasions), eager=True)
    )
    _, firsts, numbers = np.unique(stores.rank("dense").fill_null(0).to_numpy(), return_index=True, return_inverse=True)
    store, label, *amounts = _by_label(offered, numbers, actual, predicted)
    return pl.DataFrame({"store": stores[firsts[store]], "label": label, **dict(zip(_AMOUNTS, amounts, strict=True))})


def _by_label(offered: ChoiceSets, group: np.ndarray, *amounts: Floats) -> list[np.ndarray]:
    """Sum the rows' amounts by their occasion's group and their product. Return the groups, products and sums."""
    labels, label_of = offered.dataset.labels
    width = len(labels.categories)
    pairs = np.repeat(group * width, np.diff(offered.starts)) + label_of[offered.shelf_rows]
    if (group.max() + 1) * width <= 4 * len(pairs):  # No sorting is needed.
        found = np.flatnonzero(np.bincount(pairs))
        return [*np.divmod(found, width), *(sum_by(pairs, own)[found] for own in amounts)]
    found, pairs = np.unique(pairs, return_inverse=True)
    return [*np.divmod(found, width), *(sum_by(pairs, own) for own in amounts)]
