"""The benchmark of U-squared: a model that gives each alternative its share of the estimation sample."""

import math

import numpy as np
import polars as pl
from scipy.special import gammaln

from cpc.arrays import Ints
from cpc.data.columns import LABEL, OCCASION, UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.data.values import sums_within
from cpc.errors import listing
from cpc.forecast.cells import Cell
from cpc.forecast.forecaster import Forecaster


def naive_log_likelihood(forecaster: Forecaster, cell: Cell, units: pl.DataFrame) -> float | None:
    """Of the same events as the fit's: each of the cell's `units`, or each occasion's set of products."""
    dataset, by_unit = cell.dataset, forecaster.graph.rule.counts_units
    past = _bought(dataset, dataset.estimation_sample, by_unit)
    actual = units.filter(pl.col("actual") > 0).select("product", "actual")
    bought = dict(actual.iter_rows()) if by_unit else _bought(dataset, cell.occasions, by_unit)
    if new := sorted(bought.keys() - past.keys()):
        forecaster.warn(f"u2 is null ({cell}): nobody in the estimation sample bought {listing(new, 3)}.")
        return None
    total = math.fsum(past.values())
    naive = math.fsum(count * math.log(past[product] / total) for product, count in bought.items())
    if not naive:
        forecaster.warn(f"u2 is null ({cell}): only one alternative is ever chosen.")
    elif not by_unit:  # A set can be bought in any order.
        sizes = np.bincount(dataset.purchases[OCCASION], minlength=dataset.occasions.height)[cell.occasions]
        naive += float(gammaln(sizes + 1) @ dataset.occasions[WEIGHT].to_numpy()[cell.occasions])
    return naive


def _bought(dataset: Dataset, occasions: Ints, by_unit: bool) -> dict[str, float]:
    rows = dataset.purchases.select(OCCASION, LABEL, UNITS)
    rows = rows.filter(pl.col(OCCASION).is_in(pl.Series(occasions).implode()))
    weighted = rows.select(
        LABEL, (dataset.occasions[WEIGHT][rows[OCCASION]] * (rows[UNITS] if by_unit else 1)).alias(UNITS)
    )
    return dict(sums_within(weighted, [LABEL], [UNITS]).filter(pl.col(UNITS) > 0).iter_rows())
