"""The benchmark of U-squared: a model that gives each alternative its share of the estimation sample."""

import math
from dataclasses import dataclass
from statistics import fmean

import numpy as np
import polars as pl
import scipy

from cpc.arrays import Ints
from cpc.data.casts import sums_within
from cpc.data.columns import LABEL, OCCASION, SHELF, UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.forecast.cells import Cell
from cpc.forecast.forecaster import Forecaster

PAST, EXTENDED, EQUAL = "past shares", "past shares with new products", "equal shares"
BENCHMARKS = {
    PAST: "gives each alternative its past share",
    EXTENDED: "gives each alternative its past share, and a new product that of an average one",
    EQUAL: "gives all alternatives the same share",
}


@dataclass(frozen=True)
class Benchmark:
    """The naive model that U-squared is measured against."""

    name: str
    log_likelihood: float


def null_benchmark(forecaster: Forecaster, cell: Cell, units: pl.DataFrame) -> Benchmark | None:
    """Return the naive model's score on the same events as the fit's, or None if it cannot be wrong.

    The events are each of the cell's `units`, or each occasion's set of products. `units` lists all that is on offer.
    """
    dataset, by_unit = cell.dataset, forecaster.model.rule.counts_units
    if dataset.stages is not None:
        return _by_stage(cell)
    name, past = PAST, _bought(dataset, dataset.estimation_sample, by_unit)
    actual = units.filter(pl.col("actual") > 0).select("product", "actual")
    bought = dict(actual.iter_rows()) if by_unit else _bought(dataset, cell.occasions, by_unit)
    if bought.keys() - past.keys():
        name, past = _extended(dataset, past, units["product"].to_list())
    total = math.fsum(past.values())
    naive = math.fsum(count * math.log(past[product] / total) for product, count in bought.items())
    if not naive:
        forecaster.note(f"u2 is null ({cell}): only one alternative is ever chosen.")
        return None
    if not by_unit:  # A set can be bought in any order.
        sizes = np.bincount(dataset.purchases[OCCASION], minlength=dataset.occasions.height)[cell.occasions]
        naive += float(scipy.special.gammaln(sizes + 1) @ dataset.occasions[WEIGHT].to_numpy()[cell.occasions])
    return Benchmark(name, naive)


def _by_stage(cell: Cell) -> Benchmark | None:
    """Shares of first choices say nothing of who is left at a later stage, so each stage gets equal shares."""
    weights, naive = cell.dataset.occasions[WEIGHT].to_numpy(), 0.0
    for stages in filter(None, (batch.stages for batch in cell.dataset.batches(cell.occasions))):
        naive -= float(weights[stages.occasions] @ np.log(np.diff(stages.starts)))
    return Benchmark(EQUAL, naive) if naive else None


def _extended(dataset: Dataset, past: dict[str, float], offered: list[str]) -> tuple[str, dict[str, float]]:
    """Return a benchmark's name and its units for all that is on offer, made without a look at what was then bought."""
    products = [units for product, units in past.items() if product != dataset.outside]
    if not products:
        return EQUAL, dict.fromkeys(offered, 1.0)
    used = pl.Series(dataset.shelf_of[dataset.estimation_sample]).unique()
    old = set(dataset.shelves.filter(pl.col(SHELF).is_in(used.implode()))[LABEL].unique())
    # What was on offer and never bought is not new, and counts as the least bought.
    least, mean = min(past.values()), fmean(products)
    return EXTENDED, {product: past.get(product, least if product in old else mean) for product in offered}


def _bought(dataset: Dataset, occasions: Ints, by_unit: bool) -> dict[str, float]:
    rows = dataset.purchases.select(OCCASION, LABEL, UNITS)
    rows = rows.filter(pl.col(OCCASION).is_in(pl.Series(occasions).implode()))
    weighted = rows.select(
        LABEL, (dataset.occasions[WEIGHT][rows[OCCASION]] * (rows[UNITS] if by_unit else 1)).alias(UNITS)
    )
    return dict(sums_within(weighted, [LABEL], [UNITS]).filter(pl.col(UNITS) > 0).iter_rows())
