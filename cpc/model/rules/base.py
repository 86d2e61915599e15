"""A choice rule that needs only each row's utility. It says what those lead to, and gets the rest from here."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cpc.arrays import Floats, Ints, Keys, owners, sum_runs
from cpc.data.columns import CATEGORY_PRICE, QUANTITY, RULE_DATA
from cpc.data.dataset import Dataset
from cpc.model.parameters.groups import ParameterGroup
from cpc.model.parameters.labels import Label
from cpc.model.protocols import Demand, Draws, Estimate, Formula, Incidence, Scorer, TasteSample
from cpc.model.state.protocol import State
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.linear_index import LinearIndex
from cpc.model.utility.terms import Utility

_IMPOSSIBLE = -1e9


@dataclass(frozen=True)
class Score:
    values: Floats
    """Each occasion's log-likelihood, (R, occasions)."""
    by_utility: Floats
    """(R, rows)"""
    by_coefficient: dict[int, Floats] = field(default_factory=dict)
    """For coefficients that the rule reads itself: (R, occasions)."""


class OnUtilities(ABC):
    n_starts = 1
    simulated = False
    proportional = False
    counts_units = True

    @property
    def incidence(self) -> Incidence | None:
        return None

    @property
    def parameters(self) -> Sequence[ParameterGroup]:
        return ()

    @abstractmethod
    def shares(self, choices: ChoiceArrays, utility: Floats, coefficients: Floats) -> Floats:
        """Each row's probability, (R, rows)."""

    def dependent(self) -> dict[str, list[str]]:
        return {}

    def restart(self, rng: np.random.Generator, sign: int) -> dict[str, float]:
        return {}

    def derived(self) -> dict[Label, Formula]:
        return {}

    def states(self, utility: Utility, dataset: Dataset) -> list[State]:
        return []

    def cautions(self, estimates: Mapping[str, Estimate]) -> list[str]:
        return []

    def probabilities(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        utility = LinearIndex(choices, tastes.coefficients).utility()
        return weighted_rows(self.shares(choices, utility, tastes.coefficients), choices, tastes)

    def purchases(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        return self.probabilities(choices, tastes)

    def demand_against(self, rivals: ChoiceArrays, margins: Floats, tastes: TasteSample) -> Demand:
        """The rivals' utilities are computed once."""
        theirs, size = LinearIndex(rivals, tastes.coefficients).utility(), len(margins)

        def demand(entrants: ChoiceArrays) -> tuple[Floats, Floats]:
            order = np.argsort(np.concatenate([owners(c.occasion_start) for c in (rivals, entrants)]), kind="stable")
            utility = np.hstack([theirs, LinearIndex(entrants, tastes.coefficients).utility()])[:, order]
            bought = np.empty(len(order))
            bought[order] = self._bought(self._together(rivals, entrants, order), np.ascontiguousarray(utility), tastes)
            return bought[size:], sum_runs(bought[:size] * margins, rivals.occasion_start)

        return demand

    def _bought(self, choices: ChoiceArrays, utility: Floats, tastes: TasteSample) -> Floats:
        return weighted_rows(self.shares(choices, utility, tastes.coefficients), choices, tastes)

    def _together(self, rivals: ChoiceArrays, entrants: ChoiceArrays, order: Ints) -> ChoiceArrays:
        """Both sets of rows, with all that a rule reads, but not their design."""
        names = [name for name in (RULE_DATA, QUANTITY, CATEGORY_PRICE) if name in rivals.extras]
        return replace(
            rivals,
            occasion_start=rivals.occasion_start + entrants.occasion_start,
            units=np.zeros(len(order)),
            extras={name: np.concatenate([rivals.extras[name], entrants.extras[name]])[order] for name in names},
        )


class ClosedForm(OnUtilities):
    """A rule that scores each occasion exactly, and by itself."""

    @abstractmethod
    def score(self, choices: ChoiceArrays, utility: Floats, coefficients: Floats) -> Score: ...

    def scorer(self, choices: ChoiceArrays, keys: Keys, coefficients: Floats, previous: Scorer | None = None) -> Scorer:
        return _Exact(self, choices)

    def log_likelihood(self, choices: ChoiceArrays, coefficients: Floats) -> Floats:
        score = self.score(choices, LinearIndex(choices, coefficients).utility(), coefficients)
        return sum_runs(score.values, choices.person_start).T.copy()

    def with_gradient(self, choices: ChoiceArrays, coefficients: Floats) -> tuple[Floats, Floats]:
        linear = LinearIndex(choices, coefficients)
        score = self.score(choices, linear.utility(), coefficients)
        gradient = linear.pull_back(score.by_utility)
        for place, derivatives in score.by_coefficient.items():
            gradient[:, place] += sum_runs(derivatives, choices.person_start).T
        # A segment in which a choice is impossible has no weight, but a finite value keeps the search's sums finite.
        return sum_runs(np.maximum(score.values, _IMPOSSIBLE), choices.person_start).T.copy(), gradient


@dataclass(frozen=True)
class _Exact:
    rule: ClosedForm
    choices: ChoiceArrays

    def log_likelihood(self, coefficients: Floats, draws: Draws) -> Floats:
        return self.rule.log_likelihood(self.choices, coefficients)

    def with_gradient(self, coefficients: Floats, draws: Draws) -> tuple[Floats, Floats]:
        return self.rule.with_gradient(self.choices, coefficients)


def weighted_rows(values: Floats, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
    """From (R, rows) to each row's mean over its person's tastes."""
    return (values * np.repeat(tastes.weights.T, np.diff(choices.person_row_start), axis=1)).sum(axis=0)
