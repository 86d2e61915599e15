"""A choice rule that needs only each row's utility. It says how to score those, and gets the rest from here."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cpc.arrays import Floats, sum_runs
from cpc.data.choices import Choices
from cpc.model.nodes import TasteSample
from cpc.model.parameters import ParameterGroup
from cpc.model.rules.linear import Linear


@dataclass(frozen=True)
class Score:
    values: Floats
    """Each occasion's log-likelihood, (R, occasions)."""
    by_utility: Floats
    """(R, rows)"""
    by_coefficient: dict[int, Floats] = field(default_factory=dict)
    """For coefficients that the rule reads itself: (R, occasions)."""


class OnUtilities(ABC):
    parameters: Sequence[ParameterGroup] = ()

    @abstractmethod
    def score(self, choices: Choices, utility: Floats, coefficients: Floats) -> Score: ...

    @abstractmethod
    def shares(self, choices: Choices, utility: Floats, coefficients: Floats) -> Floats:
        """Each row's probability, (R, rows)."""

    def log_likelihood(self, choices: Choices, coefficients: Floats) -> Floats:
        score = self.score(choices, Linear(choices, coefficients).utility(), coefficients)
        return sum_runs(score.values, choices.person_start).T.copy()

    def with_gradient(self, choices: Choices, coefficients: Floats) -> tuple[Floats, Floats]:
        linear = Linear(choices, coefficients)
        score = self.score(choices, linear.utility(), coefficients)
        gradient = linear.pull_back(score.by_utility)
        for place, derivatives in score.by_coefficient.items():
            gradient[:, place] += sum_runs(derivatives, choices.person_start).T
        return sum_runs(score.values, choices.person_start).T.copy(), gradient

    def probabilities(self, choices: Choices, tastes: TasteSample) -> Floats:
        shares = self.shares(choices, Linear(choices, tastes.coefficients).utility(), tastes.coefficients)
        return (shares * np.repeat(tastes.weights.T, np.diff(choices.person_row_start), axis=1)).sum(axis=0)
