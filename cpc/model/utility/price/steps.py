"""Variables that jump with the price, such as a deal flag, and how to hold them while the price moves."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import polars as pl

from cpc.arrays import Floats, Ints
from cpc.data.casts import as_numbers
from cpc.data.choice_sets import ChoiceSets
from cpc.data.dataset import Dataset
from cpc.data.variables import Variable
from cpc.model.utility.price.levels import LevelWeight

STEADY = "#steady price"
"""The price at which held variables are computed. Where it is null, they follow the price as usual."""
_SHADOW = "#at the steady price: "
_MOST_OCCASIONS, _NUDGE = 500, 1e-7


@dataclass(frozen=True)
class _SteadyPrice:
    name: str

    remembers = False
    inputs = frozenset({STEADY, "price"})

    def values(self, frame: pl.DataFrame) -> pl.Series:
        return frame[STEADY].fill_null(as_numbers(frame["price"]))

    def describe(self) -> str:
        return "the steady price"


@dataclass(frozen=True)
class _Shadow:
    """A variable as it would be at the steady price."""

    name: str
    variable: Variable
    sources: Mapping[str, str]
    """For each of its inputs that the price moves, the column that holds it at the steady price."""

    remembers = False

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset(self.sources.get(name, name) for name in self.variable.inputs)

    def values(self, frame: pl.DataFrame) -> pl.Series:
        return self.variable.values(frame.with_columns(frame[own].alias(name) for name, own in self.sources.items()))

    def describe(self) -> str:
        return self.variable.describe()


def holding_steps(dataset: Dataset, occasions: Ints, steady: Floats) -> Dataset:
    """Return the dataset with the variables that only jump with the price computed at each shelf row's `steady` one.

    They are found by nudging the prices of some of these occasions. Rows that already have a steady price keep it.
    """
    given = pl.Series(STEADY, steady, nan_to_null=True)
    if STEADY in dataset.shelves.columns:
        return replace(dataset, shelves=dataset.shelves.with_columns(pl.col(STEADY).fill_null(given)))
    some = dataset.choice_sets(occasions[:: -(-len(occasions) // _MOST_OCCASIONS)])
    variables: list[Variable] = [_SteadyPrice(_SHADOW)]
    shadows = dict.fromkeys(dataset.aliases("price"), _SHADOW)
    for count, variable in enumerate(dataset.variables, 1):
        sources = {name: shadows[name] for name in variable.inputs & shadows.keys()}
        if variable.remembers or not sources:
            shadows.pop(variable.name, None)
            variables.append(variable)
        elif _only_jumps(replace(some, dataset=replace(dataset, variables=dataset.variables[:count])), variable):
            shadows.pop(variable.name, None)
            variables.append(_Shadow(variable.name, variable, sources))
        else:
            shadows[variable.name] = _SHADOW + variable.name
            variables += [_Shadow(_SHADOW + variable.name, variable, sources), variable]
    return replace(dataset, shelves=dataset.shelves.with_columns(given), variables=tuple(variables))


def _only_jumps(choice_sets: ChoiceSets, variable: Variable) -> bool:
    """Whether no row changes at both of two nudges. They differ between rows, so that gaps between prices move too."""
    if isinstance(variable, LevelWeight):
        return False
    name, price = variable.name, as_numbers(choice_sets.as_filed("price"))
    nudge = _NUDGE * (1 + pl.int_range(len(price), eager=True) % 7)
    now, up, further = (choice_sets.replacing("price", price * (1 + k * nudge)).columns([name])[name] for k in range(3))
    return not (now.ne_missing(up) & up.ne_missing(further)).any()
