"""How each product's units respond to each price, with people's history as it was."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, owners, sum_by
from cpc.data.casts import as_numbers
from cpc.data.choice_sets import ChoiceSets
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.krinsky_robb import redraw_parameters
from cpc.forecast.population import Population
from cpc.model.protocols import TasteSample
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.linear_index import LinearIndex
from cpc.model.utility.terms import Utility

_STEP = 1e-6
_MOST_REDRAWN_ROWS = 2e8
"""Rows times products times redraws. Beyond it, the intervals' widths come from a part of the people."""


@dataclass(frozen=True)
class ShortRunResponse:
    """Each product's units, (1 + priced, products): as the shelves are, and then their slope in each log price."""

    population: Population
    choice_sets: ChoiceSets
    product_of: Ints
    n_priced: int
    n_products: int

    def at_estimates(self) -> Floats:
        return _slopes(self.population.total(self._of))

    def under_redraws(self) -> Floats | None:
        if not (thetas := redraw_parameters(self.forecaster)):
            return None
        self.forecaster.workers.progress.status(f"Redrawing the parameters {len(thetas)} times")
        passes = 2 if self.at_once else self.n_priced
        every = min(
            ceil(self.choice_sets.size * passes * len(thetas) / _MOST_REDRAWN_ROWS),
            ceil(len(self.population.for_redraws().blocks) / 8),
        )
        return _slopes(self.population.under_redraws(thetas, self._of, every))

    @property
    def forecaster(self) -> Forecaster:
        return self.population.forecaster

    @cached_property
    def choices(self) -> ChoiceArrays:
        return self.forecaster.model.utility.encode(self.choice_sets, with_units=False)

    def _of(self, people: slice) -> Callable[[TasteSample], Floats]:
        """Units as the shelves are, and with each price raised a little in turn."""
        model, choices, product_of = (
            self.forecaster.model,
            self.choices.of(people),
            self.product_of[self.choices.rows_of(people)],
        )
        choice_sets = self.choice_sets.dataset.choice_sets(
            self.choice_sets.occasions[slice(*self.choices.person_start[[people.start, people.stop]])]
        )
        volume = choice_sets.demand_weight
        raised = _Raised(model.utility, choice_sets, choices)

        if self.at_once:
            dearer = raised.on(np.ones(choice_sets.size, bool), 0)
            return lambda tastes: self._by_formula(choices, dearer, product_of, volume, tastes)

        def units(tastes: TasteSample) -> Floats:
            views = (choices, *(raised.on(product_of == index, index) for index in range(self.n_priced)))
            return np.array(
                [sum_by(product_of, model.rule.purchases(view, tastes) * volume, self.n_products) for view in views]
            )

        return units

    @property
    def at_once(self) -> bool:
        """Whether one pass serves all prices. Over many draws, the fused kernels are faster."""
        model = self.forecaster.model
        return model.rule.proportional and not (
            model.simulated or model.utility.compares_alternatives(self.choice_sets.dataset)
        )

    def _by_formula(
        self, choices: ChoiceArrays, dearer: ChoiceArrays, product_of: Ints, volume: Floats, tastes: TasteSample
    ) -> Floats:
        """dP_k = P_k (dv_k - sum_j P_j dv_j)"""
        utility, rise = (
            LinearIndex(choices, tastes.coefficients).utility(),
            LinearIndex(dearer, tastes.coefficients).utility(),
        )
        shares = self.forecaster.model.rule.shares(choices, utility, tastes.coefficients)
        weights = np.repeat(tastes.weights.T, np.diff(choices.person_row_start), axis=1) * volume
        sold, moved = np.zeros((2, len(utility), len(choices.occasion_start) - 1, self.n_products))
        places = (slice(None), owners(choices.occasion_start), product_of)
        sold[places], moved[places] = weights * shares, shares * (rise - utility)
        own = sum_by(product_of, (weights * shares * (rise - utility)).sum(axis=0), self.n_products)
        change = np.diag(own) - np.tensordot(moved, sold, ((0, 1), (0, 1)))
        return sold.sum(axis=(0, 1)) + np.vstack([np.zeros(self.n_products), change[: self.n_priced]])


def _slopes(units: Floats) -> Floats:
    base = units[..., :1, :]
    return np.concatenate([base, (units[..., 1:, :] - base) / _STEP], axis=-2)


class _Raised:
    """The choice arrays with some prices raised, stored as what differs."""

    def __init__(self, utility: Utility, choice_sets: ChoiceSets, choices: ChoiceArrays) -> None:
        self._utility, self._choice_sets, self._choices = utility, choice_sets, choices
        self._price = as_numbers(choice_sets.as_filed("price"))
        self._changes: dict[int, tuple[Ints, Floats, ChoiceArrays]] = {}

    def on(self, rows: np.ndarray, name: int) -> ChoiceArrays:
        base = self._choices
        if name not in self._changes:
            dearer = self._choice_sets.replacing("price", self._price * pl.Series(1 + _STEP * rows))
            raised = base.without_jumps(self._utility.reencode(base, dearer, "price"))
            cells = np.flatnonzero(raised.value != base.value)
            self._changes[name] = (
                cells,
                raised.value.flat[cells],
                replace(base, extras=raised.extras, trip_arrays=raised.trip_arrays),
            )
        value = base.value.copy()
        cells, values, rest = self._changes[name]
        value.flat[cells] = values
        return replace(rest, value=value)
