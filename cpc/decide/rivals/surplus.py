"""The change in consumer surplus, as the area beside the demand curves. It serves every rule and form of price."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, sum_by
from cpc.data.casts import as_labels
from cpc.data.columns import INSIDE, LABEL, SHELF
from cpc.data.dataset import Dataset
from cpc.data.variables import dependencies_of
from cpc.forecast.population import Population

_ALONG, _OUTWARD = 8, 32
"""Gauss-Legendre nodes between two prices, and from a price to one at which nobody buys."""
_TAIL = 1e-3


def surplus_change(population: Population, before: Dataset, after: Dataset) -> float | None:
    """Return what shoppers gain in all between two versions of the shelves; None if the area has no end.

    The products that differ in more than price are priced out of the first version, the other prices then move, and
    those products are brought back into the second.
    """
    model, (old, new) = population.forecaster.model, (_Shelves(population, dataset) for dataset in (before, after))
    read = dependencies_of(model.utility.columns, before.variables).columns - before.aliases("price")
    names = sorted(name for name in read & set(before.shelves.columns) if not name.startswith("#"))
    both = pl.concat(
        d.shelves.select(SHELF, LABEL, *(_comparable(d.shelves[n]) for n in names)) for d in (before, after)
    )
    differing = both.filter(~both.is_duplicated())[LABEL].implode()
    gone, come = (dataset.shelves[LABEL].is_in(differing).to_numpy() for dataset in (before, after))
    if after.shelves[SHELF].filter(~come).n_unique() < after.shelves[SHELF].n_unique():
        return None
    was = before.shelves.select(SHELF, LABEL, price=pl.Series(old.prices))
    start = after.shelves.select(SHELF, LABEL).join(was, on=[SHELF, LABEL], how="left", maintain_order="left")["price"]
    rise, (nodes, weights) = np.nan_to_num(new.prices - start.to_numpy()), _nodes(_ALONG)
    paid = weights @ [new.units(new.prices - node * rise, ~come) @ rise for node in nodes]
    lost, gained = old.worth_of(gone), new.worth_of(come)
    return None if lost is None or gained is None else float(gained - lost - paid)


@dataclass(frozen=True)
class _Shelves:
    population: Population
    dataset: Dataset

    @property
    def prices(self) -> Floats:
        return self.dataset.shelf_prices

    def units(self, prices: Floats, offered: Bools) -> Floats:
        """Each shelf row's, at these prices."""
        dataset, total = self.dataset.offering(offered).with_prices(prices), np.zeros(len(prices))
        for batch in self.population.batches():
            choice_sets = dataset.choice_sets(batch.occasions)
            choice_sets = choice_sets.keeping(offered[choice_sets.shelf_rows])
            sold = batch.purchases(batch.forecaster.model.utility.encode(choice_sets, with_units=False))
            total += sum_by(choice_sets.shelf_rows, sold * choice_sets.demand_weight, len(prices))
        return total

    def worth_of(self, rows: Bools) -> float | None:
        """What shoppers would pay, beyond the price, to keep these shelf rows."""
        if not (rows := rows & self.dataset.shelves[INSIDE].to_numpy()).any():
            return 0.0
        scale, (nodes, weights) = np.nanmean(self.prices[rows]), _nodes(_OUTWARD)
        units = [self.units(self.prices + rows * scale * u / (1 - u), rows | True)[rows].sum() for u in nodes]
        areas = np.array(units) * weights * scale / (1 - nodes) ** 2
        return float(areas.sum()) if areas[-1] <= _TAIL * areas.sum() else None


def _comparable(values: pl.Series) -> pl.Series:
    """An edit may have turned a column of whole numbers into one of decimals."""
    return as_labels(values.cast(pl.Float64) if values.dtype.is_numeric() or values.dtype == pl.Boolean else values)


def _nodes(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
