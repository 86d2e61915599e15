"""Segments (Fader and Hardie 1996): each person belongs to one of S, within which tastes are fixed or random.

With M inputs of one segment's tastes, the inputs are M that all segments add to their own, each segment's M, the
shares, each segment's log-odds from the person's covariates, and the log scale.

The likelihood is equation 4 of docs/methods/model.md.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
    Tastes,
    TasteSample,
)
from cpc.model.tastes.fixed import FixedTastes
from cpc.model.tastes.integration.importance import normalised
from cpc.model.tastes.underlying import UnderlyingNormal
from cpc.model.utility.arrays import ChoiceArrays

_IMPOSSIBLE = -1e9
_FOR_MEMBERSHIP = Draws(256, stream=4)


@dataclass(frozen=True)
class Mixture:
    """Tastes that differ between segments, and may be random within each."""

    component: Tastes
    """The tastes within a segment."""
    n_segments: int
    most_units: float | None = None
    """For the search only: longer histories are weighed down to this many units."""

    learns = True

    @property
    def simulated(self) -> bool:
        return self.component.simulated

    @property
    def block_size(self) -> tuple[int, int]:
        return self.component.block_size

    @property
    def n_inputs(self) -> int:
        return (self.n_segments + 1) * (self.component.n_inputs - 1) + 2 * self.n_segments + 1

    @property
    def underlying(self) -> UnderlyingNormal:
        """That of each segment."""
        return self.component.underlying

    def describe(self) -> str:
        return f"{self.n_segments} segments" + f", each {self.component.describe()}" * self.simulated

    def restricted_to(self, occurring: Bools) -> Self:
        return replace(self, component=self.component.restricted_to(occurring))

    def live_inputs(self, occurring: Bools) -> Bools:
        own = np.tile(self.component.live_inputs(occurring)[:-1], self.n_segments + 1)
        return np.append(own, np.ones(2 * self.n_segments + 1, bool))

    def mean(self, inputs: Floats) -> Floats:
        return self.by_segment(inputs).mean()

    def by_segment(self, inputs: Floats) -> TasteSample:
        return TasteSample(self.means(self.own_inputs(inputs)), self.prior(inputs), self.n_segments)

    def means(self, own_inputs: Floats) -> Floats:
        """Return each segment's mean coefficients, (n, K, S)."""
        return np.stack([self.component.mean(own) for own in own_inputs], axis=1).mT

    def own_inputs(self, inputs: Floats) -> Floats:
        """Return the component's inputs in each segment, (S, n, M + 1)."""
        size = self.component.n_inputs - 1
        own = np.empty((self.n_segments, len(inputs), size + 1))
        listed = inputs[:, size : size * (self.n_segments + 1)].reshape(-1, self.n_segments, size)
        own[:, :, :-1], own[:, :, -1] = listed.swapaxes(0, 1) + inputs[:, :size], inputs[:, -1]
        return own

    def prior(self, inputs: Floats) -> Floats:
        """Return each person's probability of each segment before their choices are seen, (n, S)."""
        return self.shares(inputs) * self.odds(inputs)

    def shares(self, inputs: Floats) -> Floats:
        return inputs[:, -2 * self.n_segments - 1 : -self.n_segments - 1]

    def odds(self, inputs: Floats) -> Floats:
        """Return what the shares are multiplied by to give each person's prior, (n, S)."""
        # NumPy reduces along a short last axis slowly.
        shares, log_odds = inputs[:, -2 * self.n_segments - 1 : -1].T.copy().reshape(2, self.n_segments, -1)
        odds = np.exp(log_odds - log_odds.max(axis=0))
        return (odds / (shares * odds).sum(axis=0)).T

    def posterior(
        self, rule: ChoiceRule, people: People, inputs: Floats, previous: Posterior | None = None
    ) -> Posterior:
        if isinstance(self.component, FixedTastes):
            earlier = previous.scorer if isinstance(previous, _OfPoints) else None
            scorer = rule.scorer(people.choices, people.keys, self.by_segment(inputs).coefficients, earlier)
            return _OfPoints(self, inputs, people.choices, self.component, scorer)
        before = previous.parts if isinstance(previous, _OfDistributions) else [None] * self.n_segments
        parts = [
            self.component.posterior(rule, people, *own) for own in zip(self.own_inputs(inputs), before, strict=True)
        ]
        return _OfDistributions(self, inputs, people.choices, parts)

    def population(self, people: People, inputs: Floats) -> TasteDistribution:
        return _Mixed(self, inputs, [self.component.population(people, own) for own in self.own_inputs(inputs)], None)

    def at_mode(self, rule: ChoiceRule, people: People, inputs: Floats, identified: Bools) -> TasteDistribution:
        draws = _FOR_MEMBERSHIP if self.simulated else Draws(1)
        values = self.posterior(rule, people, inputs).within_segments(inputs, draws)
        likeliest = np.eye(self.n_segments)[
            _bayes(self.prior(inputs), np.maximum(values, _IMPOSSIBLE))[0].argmax(axis=1)
        ]
        parts = [self.component.at_mode(rule, people, own, identified) for own in self.own_inputs(inputs)]
        return _Mixed(self, inputs, parts, likeliest)


@dataclass(frozen=True)
class _Mixed:
    """Each segment's distribution, under the prior membership or a given one."""

    tastes: Mixture
    inputs: Floats
    parts: Sequence[TasteDistribution]
    membership: Floats | None

    def sample(self, draws: Draws) -> TasteSample:
        return self.as_function(draws)(self.inputs)

    def as_function(self, draws: Draws) -> DrawFunction:
        tastes, given, functions = self.tastes, self.membership, [part.as_function(draws) for part in self.parts]
        return lambda inputs: _joined(
            functions, tastes.own_inputs(inputs), tastes.prior(inputs) if given is None else given
        )


@dataclass(frozen=True)
class _Posterior(ABC):
    tastes: Mixture
    inputs: Floats
    choices: ChoiceArrays

    @abstractmethod
    def within_segments(self, inputs: Floats, draws: Draws) -> Floats: ...

    @abstractmethod
    def as_function(self, draws: Draws) -> DrawFunction: ...

    @abstractmethod
    def _with_gradients(self, inputs: Floats, draws: Draws) -> tuple[Floats, Floats]:
        """Each segment's log-likelihood (n, S), and its gradient in that segment's inputs (n, S, M + 1)."""

    def sample(self, draws: Draws) -> TasteSample:
        return self.as_function(draws)(self.inputs)

    def log_likelihood(self, inputs: Floats, draws: Draws) -> Floats:
        return _bayes(self.tastes.prior(inputs), self.within_segments(inputs, draws))[1]

    def with_gradient(self, inputs: Floats, draws: Draws) -> tuple[Floats, Floats]:
        (values, gradient), odds = self._with_gradients(inputs, draws), self.tastes.odds(inputs)
        prior = self.tastes.shares(inputs) * odds
        if most := self.tastes.most_units:
            power = most / np.maximum(sum_runs(self.choices.units, self.choices.person_row_start), most)
            values, gradient = values * power[:, None], gradient * power[:, None, None]
        weights, total = _bayes(prior, values)
        gradient *= weights[:, :, None]
        shared, own = gradient.sum(axis=1), gradient[:, :, :-1].reshape(len(inputs), -1)
        # Not weights / shares, which an empty segment would make 0 / 0.
        by_shares = odds * np.expm1(np.minimum(values - total[:, None], 200.0))
        return total, np.column_stack([shared[:, :-1], own, by_shares, weights - prior, shared[:, -1]])

    def _membership(self, inputs: Floats, draws: Draws) -> Floats:
        """A history that is impossible in every segment leaves the prior."""
        return _bayes(self.tastes.prior(inputs), np.maximum(self.within_segments(inputs, draws), _IMPOSSIBLE))[0]


@dataclass(frozen=True)
class _OfPoints(_Posterior):
    """Segments with fixed tastes go through the rule together, as if they were draws."""

    component: FixedTastes
    scorer: Scorer

    def within_segments(self, inputs: Floats, draws: Draws) -> Floats:
        return self.scorer.log_likelihood(self.tastes.by_segment(inputs).coefficients, draws)

    def as_function(self, draws: Draws) -> DrawFunction:
        return lambda inputs: replace(self.tastes.by_segment(inputs), weights=self._membership(inputs, draws))

    def _with_gradients(self, inputs: Floats, draws: Draws) -> tuple[Floats, Floats]:
        own = self.tastes.own_inputs(inputs)
        values, gradient = self.scorer.with_gradient(self.tastes.means(own), draws)
        # With a row for each segment and person.
        by_own = self.component.pull_back(
            own.reshape(values.size, -1), gradient.transpose(2, 0, 1).reshape(values.size, -1, 1)
        )
        return values, by_own.reshape(own.shape).swapaxes(0, 1)


@dataclass(frozen=True)
class _OfDistributions(_Posterior):
    """Each segment integrates its own tastes, on draws that are placed for it."""

    parts: Sequence[Posterior]

    def within_segments(self, inputs: Floats, draws: Draws) -> Floats:
        pairs = zip(self.parts, self.tastes.own_inputs(inputs), strict=True)
        return np.column_stack([part.log_likelihood(own, draws) for part, own in pairs])

    def as_function(self, draws: Draws) -> DrawFunction:
        tastes, functions = self.tastes, [part.as_function(draws) for part in self.parts]
        return lambda inputs: _joined(functions, tastes.own_inputs(inputs), self._membership(inputs, draws))

    def _with_gradients(self, inputs: Floats, draws: Draws) -> tuple[Floats, Floats]:
        pairs = zip(self.parts, self.tastes.own_inputs(inputs), strict=True)
        values, gradients = zip(*(part.with_gradient(own, draws) for part, own in pairs), strict=True)
        return np.column_stack(values), np.stack(gradients, axis=1)


def _joined(functions: Sequence[DrawFunction], inputs: Floats, membership: Floats) -> TasteSample:
    """Each segment's draws after those of the one before."""
    parts = [function(own) for function, own in zip(functions, inputs, strict=True)]
    weights = np.hstack([part.weights * share[:, None] for part, share in zip(parts, membership.T, strict=True)])
    return TasteSample(np.concatenate([part.coefficients for part in parts], axis=2), weights, len(parts))


def _bayes(prior: Floats, log_likelihoods: Floats) -> tuple[Floats, Floats]:
    """Posterior membership, and each person's log-likelihood."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return normalised(np.log(prior) + log_likelihoods)
