"""Fixed tastes: a person's coefficients are the scale times their means."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats
from cpc.model.protocols import (
    ChoiceRule,
    DrawFunction,
    Draws,
    People,
    Posterior,
    Scorer,
    TasteDistribution,
    TasteSample,
)
from cpc.model.tastes.covariance import Deviations
from cpc.model.tastes.distributions import NORMAL
from cpc.model.tastes.money import IN_UTILITY, Money
from cpc.model.tastes.underlying import UnderlyingNormal


@dataclass(frozen=True)
class FixedTastes:
    """Tastes that are the same for everybody who has the same covariates."""

    scaled: Bools
    """The coefficients that the dataset's scale multiplies."""
    money: Money = IN_UTILITY

    simulated = False
    learns = False
    n_segments = 1
    block_size = (4_096, 32_768)

    @property
    def n_inputs(self) -> int:
        return len(self.scaled) + 1

    @cached_property
    def underlying(self) -> UnderlyingNormal:
        """The same tastes, as a normal with no spread."""
        size, none = len(self.scaled), np.zeros(0, np.int64)
        return UnderlyingNormal(
            Deviations.of([], np.zeros(0)), none, [NORMAL] * size, self.scaled, np.ones(size), none, self.money
        )

    def describe(self) -> str:
        return "fixed"

    def restricted_to(self, occurring: Bools) -> Self:
        return self

    def live_inputs(self, occurring: Bools) -> Bools:
        return np.append(occurring, True)

    def posterior(
        self, rule: ChoiceRule, people: People, inputs: Floats, previous: Posterior | None = None
    ) -> Posterior:
        earlier = previous.scorer if isinstance(previous, _KnownWithChoices) else None
        scorer = rule.scorer(people.choices, people.keys, self.by_segment(inputs).coefficients, earlier)
        return _KnownWithChoices(self, inputs, scorer)

    def mean(self, inputs: Floats) -> Floats:
        return self.money.coefficients(self._tastes(inputs))[:, :, 0]

    def pull_back(self, inputs: Floats, gradient: Floats) -> Floats:
        """Turn a gradient in the coefficients, (n, K, 1), into one in the inputs."""
        by_tastes = self.money.pull_back(tastes := self._tastes(inputs), gradient)[:, :, 0]
        return np.column_stack([by_tastes * self._scales(inputs), (by_tastes * tastes[:, :, 0]) @ self.scaled])

    def by_segment(self, inputs: Floats) -> TasteSample:
        return TasteSample(self.mean(inputs)[:, :, None], np.ones((len(inputs), 1)))

    def population(self, people: People, inputs: Floats) -> TasteDistribution:
        return _Known(self, inputs)

    def at_mode(self, rule: ChoiceRule, people: People, inputs: Floats, identified: Bools) -> TasteDistribution:
        return _Known(self, inputs)

    def _tastes(self, inputs: Floats) -> Floats:
        return (inputs[:, :-1] * self._scales(inputs))[:, :, None]

    def _scales(self, inputs: Floats) -> Floats:
        return np.where(self.scaled, np.exp(inputs[0, -1]), 1.0)


@dataclass(frozen=True)
class _Known:
    tastes: FixedTastes
    inputs: Floats

    def sample(self, draws: Draws) -> TasteSample:
        return self.tastes.by_segment(self.inputs)

    def as_function(self, draws: Draws) -> DrawFunction:
        return self.tastes.by_segment


@dataclass(frozen=True)
class _KnownWithChoices(_Known):
    scorer: Scorer

    def log_likelihood(self, inputs: Floats, draws: Draws) -> Floats:
        return self.scorer.log_likelihood(self.tastes.mean(inputs)[:, :, None], draws)[:, 0]

    def within_segments(self, inputs: Floats, draws: Draws) -> Floats:
        return self.log_likelihood(inputs, draws)[:, None]

    def with_gradient(self, inputs: Floats, draws: Draws) -> tuple[Floats, Floats]:
        values, gradient = self.scorer.with_gradient(self.tastes.mean(inputs)[:, :, None], draws)
        return values[:, 0], self.tastes.pull_back(inputs, gradient)
