"""Random coefficients as functions of an underlying normal b, whose mean and factor S come from a person's inputs.

A dataset's scale multiplies b = mean + S u or, for a logarithmic distribution, adds its logarithm to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats, Ints, aligned
from cpc.model.protocols import Draws, Scorer
from cpc.model.tastes.covariance import Deviations
from cpc.model.tastes.distributions import NORMAL, Distribution
from cpc.model.tastes.integration.importance import Normal
from cpc.model.tastes.money import IN_UTILITY, Money, coefficient_moment

_LEAST_DEVIATION = 0.4
"""In units. Nearer zero, refitting a quadratic would turn noise into curvature."""


@dataclass(frozen=True)
class UnderlyingNormal:
    covariance: Deviations
    random: Ints
    """The random coefficients, among all K."""
    distributions: Sequence[Distribution]
    """(K,)"""
    scaled: Bools
    """(K,): those that the dataset's scale applies to."""
    units: Floats
    """(K,): a change in b that moves a typical utility by about 1."""
    integrated: Ints
    """The dimensions of u that matter in the data at hand."""
    money: Money = IN_UTILITY

    def restricted_to(self, occurring: Bools) -> Self:
        rows, columns = self.covariance.entries
        return replace(self, integrated=np.unique(columns[occurring[self.random[rows]]]))

    def prior(self, inputs: Floats) -> Normal:
        """Return the population's distribution of b for people with these inputs."""
        size, (used, rows, columns), scales = len(self.units), self._entries, self._scales(inputs)
        factor = np.zeros((1, size, len(self.integrated)))
        factor[:, rows, columns] = self.covariance.to_entries(inputs[0, size:-1])[used] * scales[rows]
        return Normal((inputs[:, :size] * scales + self.moved * inputs[0, -1])[:, :, None], factor)

    def widened_prior(self, inputs: Floats) -> Normal:
        """Return the prior with no deviation near zero, for fitting the quadratics."""
        prior, rows, columns = (self.prior(inputs), self.random[self.integrated], np.arange(len(self.integrated)))
        diagonal = prior.factor[:, rows, columns]
        least = _LEAST_DEVIATION * self.units[rows]
        prior.factor[:, rows, columns] = np.copysign(np.maximum(np.abs(diagonal), least), diagonal)
        return prior

    def pull_back(self, inputs: Floats, gradient: Normal) -> Floats:
        """Turn a gradient in the prior's mean and factor into one in the inputs, (n, inputs)."""
        size, (used, rows, columns), scales = len(self.units), self._entries, self._scales(inputs)
        own, multiplied = inputs[0, size:-1], self.multiplied
        by_means = gradient.mean[:, :, 0] * scales
        by_entries = np.zeros((len(inputs), len(own)))
        by_entries[:, used] = gradient.factor[:, rows, columns] * scales[rows]
        by_scale = (by_means * np.where(self.logarithmic, 1.0, inputs[:, :size])) @ self.scaled
        by_scale += by_entries[:, used] @ (self.covariance.to_entries(own)[used] * multiplied[rows])
        return np.column_stack([by_means, self.covariance.pull_back(own, by_entries), by_scale])

    def coefficients(self, b: Floats) -> Floats:
        """Transform draws of b into coefficients, (n, K, R)."""
        return self.money.coefficients(self.tastes(b))

    def tastes(self, b: Floats) -> Floats:
        """Give each of the draws its distribution."""
        if not self.transformed:
            return b
        beta = aligned(*b.shape)
        beta[:] = b
        for distribution, places in self.transformed.items():
            beta[:, places] = distribution.coefficient(b[:, places])
        return beta

    def mean(self, inputs: Floats) -> Floats:
        """Return the population's mean coefficients, (n, K)."""
        prior = self.prior(inputs)
        centres, deviations = prior.mean[:, :, 0], np.linalg.norm(prior.factor, axis=2)
        means, price = centres.copy(), self.money.price
        for distribution, places in self.transformed.items():
            means[:, places] = distribution.moment(means[:, places], deviations[:, places], 1)
        for k in self.money.valued:
            pair = ((self.distributions[own], centres[:, own], deviations[0, own]) for own in (price, k))
            correlation = prior.factor[0, price] @ prior.factor[0, k] / (deviations[0, price] * deviations[0, k] or 1.0)
            means[:, k] = coefficient_moment(next(pair), next(pair), correlation, 1)
        return means

    @cached_property
    def transformed(self) -> dict[Distribution, Ints]:
        """The places of the coefficients of each distribution but the normal."""
        kinds = dict.fromkeys(own for own in self.distributions if own != NORMAL)
        return {kind: np.flatnonzero([own == kind for own in self.distributions]) for kind in kinds}

    @cached_property
    def logarithmic(self) -> Bools:
        return np.array([own.logarithmic for own in self.distributions])

    @cached_property
    def multiplied(self) -> Bools:
        """Where a dataset's scale multiplies b."""
        return self.scaled & ~self.logarithmic

    @cached_property
    def moved(self) -> Bools:
        """Where its logarithm is added to b."""
        return self.scaled & self.logarithmic

    def _scales(self, inputs: Floats) -> Floats:
        return np.where(self.multiplied, np.exp(inputs[0, -1]), 1.0)

    @cached_property
    def _entries(self) -> tuple[Ints, Ints, Ints]:
        """The entries of S that matter here, and their rows and columns in the factor."""
        rows, columns = self.covariance.entries
        used = np.flatnonzero(np.isin(columns, self.integrated) & np.isin(rows, self.integrated))
        return used, self.random[rows[used]], np.searchsorted(self.integrated, columns[used])


@dataclass(frozen=True)
class LikelihoodOfNormal:
    """People's log-likelihood (n, R) as a function of draws of b (n, K, R)."""

    underlying: UnderlyingNormal
    scorer: Scorer

    def values(self, b: Floats) -> Floats:
        return self.scorer.log_likelihood(self.underlying.coefficients(b), Draws(1))

    def with_gradient(self, b: Floats) -> tuple[Floats, Floats]:
        tastes, money = self.underlying.tastes(b), self.underlying.money
        values, gradient = self.scorer.with_gradient(money.coefficients(tastes), Draws(1))
        money.pull_back(tastes, gradient)
        for distribution, places in self.underlying.transformed.items():
            gradient[:, places] *= distribution.slope(b[:, places], tastes[:, places])
        return values, gradient
