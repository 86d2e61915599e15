"""Terms that are made of a shelf's own columns, encoded once for all the occasions that meet that shelf."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cpc.arrays import Bools, Floats
from cpc.data.choice_sets import ChoiceSets
from cpc.data.dataset import Dataset
from cpc.data.variables import Formula, dependencies_of

_PAYS = 1.5
"""The shelves are encoded once this many times their rows have been asked for."""


@dataclass(frozen=True)
class Shelved:
    """Arrays for every row of a dataset's shelves, in which only some terms are filled in."""

    column: NDArray[np.int32]
    value: Floats
    unseen: Bools
    """The rows with a level that the fit never saw."""
    terms: frozenset[str]


def is_of_shelves(names: Iterable[str], dataset: Dataset) -> bool:
    """Tell whether a shelf row alone decides these columns and variables."""
    dependencies = dependencies_of(names, dataset.variables)
    by_formula = all(isinstance(step, Formula) for step in dependencies.steps)
    return by_formula and not dependencies.compares_alternatives and dependencies.columns <= {*dataset.shelves.columns}


def shelved_for(choice_sets: ChoiceSets, key: Hashable, encode: Callable[[ChoiceSets], Shelved]) -> Shelved | None:
    """Return what `encode` gives for all shelf rows, or None while encoding these choice sets alone is less work."""
    dataset = choice_sets.dataset
    known = dataset.memo.get(key, 0)
    if isinstance(known, int):
        known += choice_sets.size
        if known > _PAYS * dataset.shelves.height:
            known = encode(dataset.all_shelf_rows())
        dataset.memo[key] = known
    return None if isinstance(known, int) else known
