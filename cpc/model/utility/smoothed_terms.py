"""The terms that depend on an estimated smoothing constant, and so are computed anew at each value of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.columns import INSIDE, OCCASION
from cpc.data.dataset import Offers
from cpc.data.variables import Recipe, Variable, recipe_for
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
    return [step.name for step in recipe_for(names, variables).steps if is_estimated(step)]


@dataclass(frozen=True)
class Recall:
    factors: Mapping[str, Recipe]
    terms: Sequence[tuple[str, ...]]
    """The factors of each of the last terms in the arrays."""
    places: Mapping[str, int]
    """Where each loyalty's smoothing constant stands among the coefficients."""

    def needs(self, offers: Offers) -> Extras:
        """What `compute` must know of each row."""
        extras: dict[str, Any] = {OCCASION: offers.occasion_of.astype(np.uint32)}
        for name, recipe in self.factors.items():
            if is_estimated(loyalty := recipe.steps[-1]):
                levels = Recipe(recipe.columns, recipe.steps[:-1]).apply(offers.raw(recipe.columns))
                extras[f"#{name}"] = loyalty.positions(levels[loyalty.rule.loyalty])
            else:
                extras |= offers.raw({INSIDE, *recipe.columns}).drop(OCCASION).to_dict()
        return extras

    def compute(self, extras: Extras, coefficients: Floats | None) -> list[Sloped]:
        """What multiplies each such term's stored value; with no coefficients, at the usual smoothing."""
        factors = {name: self._factor(name, extras, coefficients) for name in self.factors}
        return [_product([factors[name] for name in names]) for names in self.terms]

    def _factor(self, name: str, extras: Extras, coefficients: Floats | None) -> Sloped:
        def settled(step: Variable, moved: int = -1, by: float = 0.0) -> Any:
            if coefficients is None or not is_estimated(step):
                return step
            place = self.places[step.name]
            return step.at(coefficients[place] + by * (place == moved))

        recipe = self.factors[name]
        if is_estimated(recipe.steps[-1]):
            value, slope = settled(recipe.steps[-1]).with_slopes(extras[OCCASION], extras[f"#{name}"])
            return value, {self.places[name]: slope}

        def at(moved: int = -1, by: float = 0.0) -> Floats:
            rows = pl.DataFrame({column: extras[column] for column in {INSIDE, *recipe.columns}})
            values = Recipe(recipe.columns, tuple(settled(step, moved, by) for step in recipe.steps)).apply(rows)[name]
            return np.where(rows[INSIDE], values.to_numpy(), 0.0)

        # An expression has no derivative that could be read off it.
        places = [self.places[step.name] for step in recipe.steps if is_estimated(step) and coefficients is not None]
        return at(), {place: (at(place, _STEP) - at(place, -_STEP)) / (2 * _STEP) for place in places}


def _product(factors: list[Sloped]) -> Sloped:
    (value, slopes), *others = factors
    for other, theirs in others:
        slopes = {k: slopes.get(k, 0.0) * other + value * theirs.get(k, 0.0) for k in slopes | theirs}
        value = value * other
    return value, slopes
