"""The probit's errors in a simulation. They start from their stationary law."""

import numpy as np
from scipy.special import ndtri

from cpc.arrays import Floats, Ints, Keys, owners
from cpc.data.columns import RULE_DATA
from cpc.model.rules.probit.rule import ProbitRule
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.linear_index import LinearIndex
from cpc.random_numbers import uniform


class ErrorTracker:
    def __init__(self, rule: ProbitRule, levels: Keys, tastes: Floats) -> None:
        """`levels` (rows, components) has every level that the people with these `tastes` (people, K, 1) will meet."""
        self._levels, first = np.unique(levels, return_index=True)
        self._rho, self._sigma = (own[:, first % levels.shape[1], 0] for own in rule.errors(tastes))
        self._sigma = self._sigma * (self._levels != 0)
        self._error: Floats | None = None

    def chances(self, people: Ints, keys: Keys, choices: ChoiceArrays, tastes: Floats) -> Floats:
        """1 for each occasion's best row. The first call is for everybody."""
        step = self._sigma[people] * ndtri(uniform(~keys[:, None] ^ self._levels))
        if self._error is None:
            self._error = step / np.sqrt(1 - self._rho**2)
        else:
            self._error[people] = self._rho[people] * self._error[people] + step
        occasion, chains = owners(choices.occasion_start), np.searchsorted(self._levels, choices.extras[RULE_DATA])
        utility = LinearIndex(choices, tastes).utility()[0] + self._error[people[occasion, None], chains].sum(axis=1)
        return 1.0 * (utility == np.maximum.reduceat(utility, choices.occasion_start[:-1])[occasion])
