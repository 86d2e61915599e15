"""Segments: each person belongs to one of a few, which have their own coefficients (docs/segments.md).

The inputs are K coefficients that all segments add to their own, each segment's K, the shares, each segment's
log-odds from the person's covariates, and the log scale.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats, sum_runs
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
from cpc.model.tastes.integration.importance import normalised
from cpc.model.utility.arrays import ChoiceArrays


@dataclass(frozen=True)
class SegmentTastes:
    scaled: Bools
    """The coefficients that the dataset's scale multiplies."""
    n_segments: int
    most_units: float | None = None
    """For the search only: longer histories are weighed down to this many units."""

    simulated = False
    learns = True
    block_size = (4_096, 32_768)

    @property
    def n_inputs(self) -> int:
        return (self.n_segments + 1) * len(self.scaled) + 2 * self.n_segments + 1

    def describe(self) -> str:
        return f"{self.n_segments} segments"

    def restricted_to(self, occurring: Bools) -> Self:
        return self

    def live_inputs(self, occurring: Bools) -> Bools:
        return np.append(np.tile(occurring, self.n_segments + 1), np.ones(2 * self.n_segments + 1, bool))

    def mean(self, inputs: Floats) -> Floats:
        return self.by_segment(inputs).mean()

    def by_segment(self, inputs: Floats) -> TasteSample:
        size, (shares, odds) = len(self.scaled), self.membership(inputs)
        own = inputs[:, size : size * (self.n_segments + 1)].reshape(-1, self.n_segments, size)
        return TasteSample(((own + inputs[:, None, :size]) * self.scales(inputs)).mT, shares * odds)

    def membership(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The shares, and what they are multiplied by to give each person's prior."""
        shares, log_odds = np.hsplit(inputs[:, -2 * self.n_segments - 1 : -1], 2)
        odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
        return shares, odds / (shares * odds).sum(axis=1, keepdims=True)

    def scales(self, inputs: Floats) -> Floats:
        return np.where(self.scaled, np.exp(inputs[0, -1]), 1.0)

    def posterior(
        self, rule: ChoiceRule, people: People, inputs: Floats, previous: Posterior | None = None
    ) -> Posterior:
        earlier = previous.scorer if isinstance(previous, _Membership) else None
        scorer = rule.scorer(people.choices, people.keys, self.by_segment(inputs).coefficients, earlier)
        return _Membership(self, inputs, scorer, people.choices)

    def population(self, people: People, inputs: Floats) -> TasteDistribution:
        return _Prior(self, inputs)

    def at_mode(self, rule: ChoiceRule, people: People, inputs: Floats, identified: Bools) -> TasteDistribution:
        scorer = rule.scorer(people.choices, people.keys, self.by_segment(inputs).coefficients)
        return _Likeliest(self, inputs, scorer, people.choices)


@dataclass(frozen=True)
class _Prior:
    tastes: SegmentTastes
    inputs: Floats

    def sample(self, draws: Draws) -> TasteSample:
        return self.as_function(draws)(self.inputs)

    def as_function(self, draws: Draws) -> DrawFunction:
        return self.tastes.by_segment


@dataclass(frozen=True)
class _Membership(_Prior):
    scorer: Scorer
    choices: ChoiceArrays

    def as_function(self, draws: Draws) -> DrawFunction:
        def sample(inputs: Floats) -> TasteSample:
            prior = self.tastes.by_segment(inputs)
            # A history that is impossible in every segment leaves the prior.
            weights = _bayes(prior, np.maximum(self.scorer.log_likelihood(prior.coefficients, draws), -1e9))[0]
            return TasteSample(prior.coefficients, weights)

        return sample

    def log_likelihood(self, inputs: Floats, draws: Draws) -> Floats:
        prior = self.tastes.by_segment(inputs)
        return _bayes(prior, self.scorer.log_likelihood(prior.coefficients, draws))[1]

    def with_gradient(self, inputs: Floats, draws: Draws) -> tuple[Floats, Floats]:
        prior = self.tastes.by_segment(inputs)
        values, gradient = self.scorer.with_gradient(prior.coefficients, draws)
        if most := self.tastes.most_units:
            power = most / np.maximum(sum_runs(self.choices.units, self.choices.person_row_start), most)
            values, gradient = values * power[:, None], gradient * power[:, None, None]
        weights, total = _bayes(prior, values)
        gradient *= weights[:, None, :]
        by_own = gradient.mT * self.tastes.scales(inputs)
        # Not weights / shares, which an empty segment would make 0 / 0.
        by_shares = self.tastes.membership(inputs)[1] * np.expm1(np.minimum(values - total[:, None], 200.0))
        by_scale = (gradient * prior.coefficients).sum(axis=2) @ self.tastes.scaled
        parts = [by_own.sum(axis=1), by_own.reshape(len(inputs), -1), by_shares, weights - prior.weights, by_scale]
        return total, np.column_stack(parts)


class _Likeliest(_Membership):
    def as_function(self, draws: Draws) -> DrawFunction:
        weights = np.eye(self.tastes.n_segments)[super().as_function(draws)(self.inputs).weights.argmax(axis=1)]
        return lambda inputs: TasteSample(self.tastes.by_segment(inputs).coefficients, weights)


def _bayes(prior: TasteSample, log_likelihoods: Floats) -> tuple[Floats, Floats]:
    """Posterior membership, and each person's log-likelihood."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return normalised(np.log(prior.weights) + log_likelihoods)
