"""A horizon's units in every replication, summed by time and product."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints, Keys, branch, members
from cpc.data.casts import codes, in_natural_order
from cpc.data.columns import INSIDE, LABEL, OCCASION, SHELF, UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.estimation.weights import copies_of
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.history.forward import Bought, Forward
from cpc.forecast.validation.incidence import weeks_of
from cpc.model.protocols import People, TasteDistribution
from cpc.random_numbers import keys_of, uniform
from cpc.simulation.window import Window
from cpc.spec.decisions import Conditioning

_ROWS = (40_000, 200_000)
"""The least and the most in one step of a batch of people."""


@dataclass(frozen=True)
class Replications:
    times: pl.Series
    products: list[str]
    inside: Bools
    units: Floats
    """(replications, times, products), weighted."""
    baseline: Floats | None
    """The same without the scenario, on the same random numbers."""
    swings: Floats
    """(views, replications, times, products): the units and any baseline again, varying as real people's would.

    They differ under frequency weights, where one simulated person stands for many who choose independently.
    """
    actual: Floats
    """(times, products)"""
    first: pl.DataFrame
    """The first replication's purchases: OCCASION, LABEL and UNITS."""


def replicate(
    forecaster: Forecaster, window: Window, conditioning: Conditioning, count: int, seed: int
) -> Replications:
    """Simulate a window `count` times, with its scenario and without, on the same random numbers."""
    dataset, occasions = window.dataset, window.occasions
    views = [dataset, window.baseline] if window.edited else [dataset]
    keys = branch(branch(keys_of([f"{seed} {dataset.name}"]), 0), np.arange(count))
    weeks, time_of = weeks_of(dataset, occasions), np.full(dataset.occasions.height, -1)
    times = weeks.unique().sort()
    time_of[occasions] = 0 if weeks.has_nulls() else times.search_sorted(weeks).to_numpy()
    offered = pl.concat(view.shelves.filter(_used(view, occasions)).select(LABEL, INSIDE) for view in views).unique()
    inside = in_natural_order(offered.filter(INSIDE)[LABEL])
    products = [*inside, *offered.filter(~pl.col(INSIDE))[LABEL]]
    engines = [Forward(forecaster.model, view, keys) for view in views]
    product_of = [codes(view.shelves[LABEL], products).fill_null(0).to_numpy() for view in views]

    def work(batch: tuple[Ints, Floats]) -> list[Bought]:
        own, tastes = batch
        return [engine.run(view.choice_sets(own), tastes) for engine, view in zip(engines, views, strict=True)]

    weights, units = dataset.occasions[WEIGHT].to_numpy(), np.zeros((len(views), count, len(times), len(products)))
    sizes = weights / np.sqrt(copies_of(weights, forecaster.spec.estimation))
    swings = units if np.array_equal(sizes, weights) else np.zeros(units.shape)
    firsts, batches = [], _batches(dataset, occasions, count)
    for index in range(0, len(batches), 16):
        forecaster.workers.progress.status(f"Simulating '{dataset.name}': {index / len(batches):.0%}")
        ready = [(own, _tastes(forecaster, dataset, own, conditioning, keys)) for own in batches[index : index + 16]]
        for found in forecaster.workers.map(work, ready):
            for total, swing, bought, product in zip(units, swings, found, product_of, strict=True):
                cells = (bought.replication, time_of[bought.occasion], product[bought.shelf_row])
                np.add.at(total, cells, weights[bought.occasion])
                if swings is not units:
                    np.add.at(swing, cells, sizes[bought.occasion])
            own = found[0].replication == 0
            labels = dataset.shelves[LABEL][found[0].shelf_row[own]]
            firsts.append(pl.DataFrame({OCCASION: found[0].occasion[own], LABEL: labels}))

    real, actual = (
        dataset.purchases.filter(pl.Series(time_of[dataset.purchases[OCCASION]] >= 0)),
        np.zeros(units.shape[2:]),
    )
    at = real[OCCASION].to_numpy()
    np.add.at(actual, (time_of[at], codes(real[LABEL], products).to_numpy()), real[UNITS].to_numpy() * weights[at])
    return Replications(
        times=times,
        products=products,
        inside=np.arange(len(products)) < len(inside),
        units=units[0],
        baseline=units[1] if window.edited else None,
        swings=units if swings is units else swings + (units - swings).mean(axis=1, keepdims=True),
        actual=actual if dataset.observed else actual * np.nan,
        first=pl.concat(firsts).group_by(OCCASION, LABEL).agg(pl.len().cast(pl.Float64).alias(UNITS)),
    )


def _used(dataset: Dataset, occasions: Ints) -> pl.Series:
    return pl.Series(np.isin(dataset.shelves[SHELF], dataset.shelf_of[occasions]))


def _batches(dataset: Dataset, occasions: Ints, count: int) -> list[Ints]:
    """The occasions of people who have about equally many, as a batch takes as many steps as its longest."""
    _, starts, lengths = np.unique(dataset.person_of[occasions], return_index=True, return_counts=True)
    order, widest = np.argsort(-lengths, kind="stable"), dataset.shelf_sizes.max()
    most = max(1, int(np.clip(len(order) * widest * count / 4, *_ROWS)) // (widest * count))
    parts = (np.sort(order[first : first + most]) for first in range(0, len(order), most))
    return [occasions[members(np.append(starts, len(occasions)), part)[0]] for part in parts]


def _tastes(
    forecaster: Forecaster, dataset: Dataset, occasions: Ints, conditioning: Conditioning, keys: Keys
) -> Floats:
    """One draw for each person in each replication, (people, K, replications)."""

    def draw(people: People, distribution: TasteDistribution) -> Floats:
        sample, random_keys = distribution.sample(forecaster.draws()), uniform(branch(~keys, people.rows[:, None]))
        running = sample.weights.cumsum(axis=1)
        picks = np.array(
            [np.searchsorted(own, chance * own[-1]) for own, chance in zip(running, random_keys, strict=True)]
        )
        return np.take_along_axis(sample.coefficients, picks[:, None, :], axis=2)

    people = np.unique(dataset.person_of[occasions])
    return np.concatenate(list(forecaster.with_tastes(dataset.name, people, conditioning, draw)))
