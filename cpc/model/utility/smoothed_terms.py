"""The terms that depend on an estimated smoothing constant, and so are computed anew at each value of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import INSIDE, OCCASION
from cpc.data.variables import Dependencies, Variable, dependencies_of
from cpc.model.state.loyalty import SmoothedShares

_STEP = 1e-5

Extras = Mapping[str, Any]
"""Arrays or series with a value for each row."""
Sloped = tuple[Floats, dict[int, Floats]]
"""A value for each row, and its derivative in each smoothing constant, by its place among the coefficients."""


def is_estimated(variable: Variable) -> TypeGuard[SmoothedShares]:
    return isinstance(variable, SmoothedShares) and variable.estimated


def estimated_loyalties(names: Iterable[str], variables: Sequence[Variable]) -> list[str]:
    """Those that any of these names depends on."""
    return [step.name for step in dependencies_of(names, variables).steps if is_estimated(step)]


@dataclass(frozen=True)
class SmoothedTerms:
    factors: Mapping[str, Dependencies]
    terms: Sequence[tuple[str, ...]]
    """The factors of each of the last terms in the arrays."""
    places: Mapping[str, int]
    """Where each loyalty's smoothing constant stands among the coefficients."""

    def needs(self, choice_sets: ChoiceSets) -> Extras:
        """What `compute` must know of each row."""
        extras: dict[str, Any] = {OCCASION: choice_sets.occasion_of.astype(np.uint32)}
        for name, dependencies in self.factors.items():
            if is_estimated(loyalty := dependencies.steps[-1]):
                levels = Dependencies(dependencies.columns, dependencies.steps[:-1]).apply(
                    choice_sets.raw(dependencies.columns)
                )
                extras[f"#{name}"] = loyalty.positions(levels[loyalty.rule.loyalty])
            else:
                extras |= choice_sets.raw({INSIDE, *dependencies.columns}).drop(OCCASION).to_dict()
        return extras

    def compute(self, extras: Extras, coefficients: Floats | None) -> list[Sloped]:
        """What multiplies each such term's stored value; with no coefficients, at the usual smoothing."""
        factors = {name: self._factor(name, extras, coefficients) for name in self.factors}
        return [_product([factors[name] for name in names]) for names in self.terms]

    def of_term(self, term: int, extras: Extras, coefficients: Floats) -> Sloped:
        """The same for one of the terms."""
        return _product([self._factor(name, extras, coefficients) for name in self.terms[term]])

    def decided_by(self, term: int) -> list[str] | None:
        """The extras, all integers, that decide a term on a row. None if it goes through an expression."""
        names = self.terms[term]
        is_direct = all(is_estimated(self.factors[name].steps[-1]) for name in names)
        return [OCCASION, *(f"#{name}" for name in names)] if is_direct else None

    def _factor(self, name: str, extras: Extras, coefficients: Floats | None) -> Sloped:
        def settled(step: Variable, moved: int = -1, by: float = 0.0) -> Any:
            if coefficients is None or not is_estimated(step):
                return step
            place = self.places[step.name]
            return step.at(coefficients[place] + by * (place == moved))

        dependencies = self.factors[name]
        if is_estimated(dependencies.steps[-1]):
            value, slope = settled(dependencies.steps[-1]).with_slopes(extras[OCCASION], extras[f"#{name}"])
            return value, {self.places[name]: slope}

        def at(moved: int = -1, by: float = 0.0) -> Floats:
            rows = pl.DataFrame({column: extras[column] for column in {INSIDE, *dependencies.columns}})
            values = Dependencies(
                dependencies.columns, tuple(settled(step, moved, by) for step in dependencies.steps)
            ).apply(rows)[name]
            return np.where(rows[INSIDE], values.to_numpy(), 0.0)

        # An expression has no derivative that could be read off it.
        places = [
            self.places[step.name] for step in dependencies.steps if is_estimated(step) and coefficients is not None
        ]
        return at(), {place: (at(place, _STEP) - at(place, -_STEP)) / (2 * _STEP) for place in places}


def _product(factors: list[Sloped]) -> Sloped:
    (value, slopes), *others = factors
    for other, theirs in others:
        slopes = {k: slopes.get(k, 0.0) * other + value * theirs.get(k, 0.0) for k in slopes | theirs}
        value = value * other
    return value, slopes
