"""Fixed tastes: a person's coefficients are the scale times their means."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats
from cpc.model.nodes import Belief, ChoiceRule, Draws, MovingSample, People, Posterior, TasteSample
from cpc.model.parameters import ParameterGroup


class FixedTastes:
    simulated = False
    learns = False
    block_size = (4_096, 16_384)

    @property
    def parameters(self) -> list[ParameterGroup]:
        return []

    def describe(self) -> str:
        return "fixed"

    def restricted_to(self, occurring: Bools) -> Self:
        return self

    def live_inputs(self, occurring: Bools) -> Bools:
        return np.append(occurring, True)

    def posterior(
        self, rule: ChoiceRule, people: People, inputs: Floats, previous: Posterior | None = None
    ) -> Posterior:
        return _KnownWithChoices(inputs, rule, people)

    def mean(self, inputs: Floats) -> Floats:
        return _sample(inputs).mean()

    def population(self, people: People, inputs: Floats) -> Belief:
        return _Known(inputs)

    def at_mode(self, rule: ChoiceRule, people: People, inputs: Floats, identified: Bools) -> Belief:
        return _Known(inputs)


@dataclass(frozen=True)
class _Known:
    inputs: Floats

    def sample(self, draws: Draws) -> TasteSample:
        return _sample(self.inputs)

    def following(self, draws: Draws) -> MovingSample:
        return _sample


@dataclass(frozen=True)
class _KnownWithChoices(_Known):
    rule: ChoiceRule
    people: People

    def log_likelihood(self, inputs: Floats, draws: Draws) -> Floats:
        return self.rule.log_likelihood(self.people.choices, _sample(inputs).coefficients)[:, 0]

    def with_gradient(self, inputs: Floats, draws: Draws) -> tuple[Floats, Floats]:
        beta = _sample(inputs).coefficients
        values, gradient = self.rule.with_gradient(self.people.choices, beta)
        by_scale = (gradient * beta).sum(axis=1)
        return values[:, 0], np.hstack([gradient[:, :, 0] * np.exp(inputs[:, -1:]), by_scale])


def _sample(inputs: Floats) -> TasteSample:
    beta = inputs[:, :-1] * np.exp(inputs[:, -1:])
    return TasteSample(beta[:, :, None], np.ones((len(inputs), 1)))
