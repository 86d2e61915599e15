"""Variables: columns computed from those before them, on any choice sets of a dataset."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import polars as pl

from cpc.data.columns import OCCASION
from cpc.data.expressions import Expression, Spellings
from cpc.data.readers.context import folded


class Variable(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def inputs(self) -> frozenset[str]: ...

    @property
    def remembers(self) -> bool:
        """Whether it depends on the person's earlier choices."""

    def values(self, frame: pl.DataFrame) -> pl.Series:
        """One value for each row of a frame that has the inputs."""

    def describe(self) -> str: ...


@dataclass(frozen=True)
class Formula:
    name: str
    expression: Expression

    remembers = False

    @property
    def inputs(self) -> frozenset[str]:
        return self.expression.inputs

    def values(self, frame: pl.DataFrame) -> pl.Series:
        return self.expression.evaluate(frame)

    def describe(self) -> str:
        return self.expression.text


@dataclass(frozen=True)
class Dependencies:
    """What some names are made of. A variable may take the name of a column that it reads."""

    columns: frozenset[str]
    steps: tuple[Variable, ...]

    @property
    def compares_alternatives(self) -> bool:
        """Whether a row's value can depend on the other rows of its choice set."""
        return any(OCCASION in step.inputs and not step.remembers for step in self.steps)

    def apply(self, frame: pl.DataFrame) -> pl.DataFrame:
        for variable in self.steps:
            frame = frame.with_columns(variable.values(frame).alias(variable.name))
        return frame


def spellings_after(variable: Variable, spellings: Spellings) -> Spellings:
    """Return the spellings with those of a new variable, which has those of the columns that it passes on."""
    results = variable.expression.tree.results if isinstance(variable, Formula) else []
    # If it takes a column's name for other values, that column's codes no longer apply.
    own = {old: new for old, new in spellings.get(variable.name, {}).items() if folded(old) == folded(new)}
    for result in results:
        own |= spellings.get(result.value, {}) if result.op == "column" else {}
    others = {name: changes for name, changes in spellings.items() if name != variable.name}
    return others | ({variable.name: own} if own else {})


def dependencies_of(names: Iterable[str], variables: Sequence[Variable]) -> Dependencies:
    needed, steps = set(names), []
    for variable in reversed(variables):
        if variable.name in needed:
            needed = (needed - {variable.name}) | variable.inputs
            steps.append(variable)
    return Dependencies(frozenset(needed), tuple(reversed(steps)))
