"""What a decision covers: its products, people, occasions and weeks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cpc.arrays import Bools, Ints
from cpc.data.casts import in_natural_order
from cpc.data.columns import LABEL, WEIGHT
from cpc.data.dataset import Dataset
from cpc.forecast.validation.incidence import weeks_of


def scope_of(dataset: Dataset, period: str, occasions: Ints, rows: Mapping[str, Bools]) -> dict[str, Any]:
    """Count what a profit is summed over, and list the products on each of these named sets of shelf rows."""
    return {
        "period": period,
        "n_people": len(np.unique(dataset.person_of[occasions])),
        "n_occasions": len(occasions),
        "n_weeks": None if dataset.times is None else weeks_of(dataset, occasions).n_unique(),
        "weighted": bool((dataset.occasions[WEIGHT][occasions] != 1).any()),
        "products": {name: in_natural_order(dataset.shelves[LABEL].filter(own).unique()) for name, own in rows.items()},
    }
