"""The probit's errors as a state. Estimation integrates over them; a simulation starts from their stationary law."""

from functools import cached_property

import numpy as np
import scipy

from cpc.arrays import Floats, Keys, owners
from cpc.data.columns import RULE_DATA
from cpc.data.dataset import Dataset
from cpc.model.rules.columns import ErrorComponents
from cpc.model.rules.probit.ghk_scorer import Errors
from cpc.model.state.protocol import Cohort, State, Tracker, Visit
from cpc.model.utility.linear_index import LinearIndex
from cpc.random_numbers import uniform


class AutoregressiveErrors(State):
    """The probit's errors, which each person carries from one occasion to the next."""

    def __init__(self, errors: Errors, components: ErrorComponents, dataset: Dataset) -> None:
        self._errors, self._components, self._dataset = errors, components, dataset

    def track(self, cohort: Cohort) -> Tracker:
        return _ErrorTracker(self._levels, *self._errors(cohort.tastes))

    @cached_property
    def _levels(self) -> Keys:
        """Of every shelf row, (rows, components)."""
        return self._components.of(self._dataset.all_shelf_rows())


class _ErrorTracker(Tracker):
    def __init__(self, levels: Keys, rho: Floats, sigma: Floats) -> None:
        self._levels, first = np.unique(levels, return_index=True)
        self._rho, self._sigma = (own[:, first % levels.shape[1], 0] for own in (rho, sigma))
        self._sigma = self._sigma * (self._levels != 0)
        self._error: Floats | None = None

    def arrive(self, visit: Visit) -> None:
        """Give each occasion's best row a chance of 1. The first visit is everybody's."""
        people, choices = visit.copies, visit.choices
        step = self._sigma[people] * scipy.special.ndtri(uniform(~visit.keys[:, None] ^ self._levels))
        if self._error is None:
            self._error = step / np.sqrt(1 - self._rho**2)
        else:
            self._error[people] = self._rho[people] * self._error[people] + step
        occasion, chains = owners(choices.occasion_start), np.searchsorted(self._levels, choices.extras[RULE_DATA])
        errors = self._error[people[occasion, None], chains].sum(axis=1)
        utility = LinearIndex(choices, visit.coefficients).utility()[0] + errors
        visit.chances = 1.0 * (utility == np.maximum.reduceat(utility, choices.occasion_start[:-1])[occasion])
