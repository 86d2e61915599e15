"""The probit with autoregressive errors for attribute levels and products.

The errors follow equation 23 of docs/methods/history.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpc.arrays import Floats, Keys, owners
from cpc.data.columns import RULE_DATA
from cpc.data.dataset import Dataset
from cpc.kernels.probit.shares import stationary_shares
from cpc.model.parameters.groups import ParameterGroup
from cpc.model.protocols import Scorer, TasteSample
from cpc.model.rules.base import OnUtilities, weighted_rows
from cpc.model.rules.columns import ErrorComponents
from cpc.model.rules.probit.ar1 import Autoregression
from cpc.model.rules.probit.ghk_scorer import GhkScorer
from cpc.model.rules.probit.tracker import AutoregressiveErrors
from cpc.model.state.protocol import State
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.linear_index import LinearIndex
from cpc.model.utility.terms import Utility

_ERRORS = "Errors"
_DRAWS, _DRAWS_FOR_TOTALS = 2_048, 256


@dataclass(frozen=True)
class ProbitRule(OnUtilities):
    """The probit whose errors, one for each product and attribute level, follow an autoregression."""

    attributes: tuple[str, ...]
    first_place: int
    """Of each component's rho, the product's first, and then of each attribute's sigma."""

    simulated = True
    counts_units = False

    @property
    def name(self) -> str:
        return f"probit with autoregressive errors for {', '.join([*self.attributes, 'product'])}"

    @property
    def parameters(self) -> Sequence[ParameterGroup]:
        return [Autoregression.of(_ERRORS, self.attributes)]

    def errors(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Each component's rho and sigma, (n, components, R)."""
        rho, sigma = np.split(coefficients[:, self.first_place :], [1 + len(self.attributes)], axis=1)
        return rho, np.concatenate([np.ones_like(rho[:, :1]), sigma], axis=1)

    def states(self, utility: Utility, dataset: Dataset) -> list[State]:
        return [AutoregressiveErrors(self.errors, ErrorComponents(self.attributes), dataset)]

    def scorer(self, choices: ChoiceArrays, keys: Keys, coefficients: Floats, previous: Scorer | None = None) -> Scorer:
        earlier = previous if isinstance(previous, GhkScorer) else None
        return GhkScorer(choices, keys, coefficients, self.errors, earlier)

    def shares(self, choices: ChoiceArrays, utility: Floats, coefficients: Floats, draws: int = _DRAWS) -> Floats:
        rho, sigma = self.errors(coefficients)
        deviations = (np.abs(sigma) / np.sqrt(1 - rho**2))[owners(choices.person_start)]
        shares = np.empty(utility.shape)
        for r in range(len(utility) if utility.size else 0):
            own = np.ascontiguousarray(deviations[:, :, r])
            stationary_shares(choices.occasion_start, choices.extras[RULE_DATA], utility[r], own, draws, shares[r])
        return shares

    def purchases(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        return self._bought(choices, LinearIndex(choices, tastes.coefficients).utility(), tastes)

    def _bought(self, choices: ChoiceArrays, utility: Floats, tastes: TasteSample) -> Floats:
        """Decisions add up many occasions, so each needs few draws."""
        return weighted_rows(self.shares(choices, utility, tastes.coefficients, _DRAWS_FOR_TOTALS), choices, tastes)
