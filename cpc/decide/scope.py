"""What a decision covers: its products, people, occasions and weeks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Bools, Ints, sum_by
from cpc.data.casts import in_natural_order, whole
from cpc.data.columns import LABEL, WEIGHT
from cpc.data.dataset import Dataset
from cpc.forecast.validation.incidence import weeks_of


def scaled_to(dataset: Dataset, occasions: Ints, market_size: float) -> Dataset:
    """Return the dataset with weights under which the people of these occasions stand for so many."""
    person = np.unique(dataset.person_of[occasions], return_inverse=True)[1]
    weights = sum_by(person, dataset.occasions[WEIGHT].to_numpy()[occasions]) / np.bincount(person)
    return replace(dataset, occasions=dataset.occasions.with_columns(pl.col(WEIGHT) * market_size / weights.sum()))


def scope_of(dataset: Dataset, period: str, occasions: Ints, rows: Mapping[str, Bools]) -> dict[str, Any]:
    """Count what a profit is summed over, and list the products on each of these named sets of shelf rows."""
    products = {name: in_natural_order(dataset.shelves[LABEL].filter(own).unique()) for name, own in rows.items()}
    if dataset.is_market:
        size = whole(round(dataset.occasions[WEIGHT].to_numpy().sum(), 6))
        counts = {"n_people": size, "n_occasions": size, "n_weeks": None, "weighted": False}
        return {"market": dataset.name, "period": period, **counts, "products": products}
    return {
        "period": period,
        "n_people": len(np.unique(dataset.person_of[occasions])),
        "n_occasions": len(occasions),
        "n_weeks": None if dataset.times is None else weeks_of(dataset, occasions).n_unique(),
        "weighted": bool((dataset.occasions[WEIGHT][occasions] != 1).any()),
        "products": products,
    }
