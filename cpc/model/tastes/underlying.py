"""Random coefficients as functions of a latent normal b.

A normal coefficient is b itself, with b = scale * (mean + S u). A lognormal one is +-exp(b), with
b = log(scale) + mean + S u.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats, Ints, aligned
from cpc.model.protocols import Draws, Scorer
from cpc.model.tastes.covariance import Deviations
from cpc.model.tastes.integration.importance import Normal

_LEAST_DEVIATION = 0.4
"""In units. Nearer zero, refitting a quadratic would turn noise into curvature."""


@dataclass(frozen=True)
class UnderlyingNormal:
    covariance: Deviations
    random: Ints
    """The random coefficients, among all K."""
    signs: Floats
    """(K,): 1 for lognormal, -1 for negative lognormal, else 0."""
    scaled: Bools
    """(K,): those that the dataset's scale applies to."""
    units: Floats
    """(K,): a change in b that moves a typical utility by about 1."""
    integrated: Ints
    """The dimensions of u that matter in the data at hand."""

    def restricted_to(self, occurring: Bools) -> Self:
        rows, columns = self.covariance.entries
        return replace(self, integrated=np.unique(columns[occurring[self.random[rows]]]))

    def prior(self, inputs: Floats) -> Normal:
        size, (used, rows, columns), scales = len(self.units), self._entries, self._scales(inputs)
        factor = np.zeros((1, size, len(self.integrated)))
        factor[:, rows, columns] = self.covariance.to_entries(inputs[0, size:-1])[used] * scales[rows]
        return Normal((inputs[:, :size] * scales + np.abs(self.signs) * inputs[0, -1])[:, :, None], factor)

    def widened_prior(self, inputs: Floats) -> Normal:
        prior, rows, columns = (self.prior(inputs), self.random[self.integrated], np.arange(len(self.integrated)))
        diagonal = prior.factor[:, rows, columns]
        prior.factor[:, rows, columns] = np.copysign(
            np.maximum(np.abs(diagonal), _LEAST_DEVIATION * self.units[rows]), diagonal
        )
        return prior

    def pull_back(self, inputs: Floats, gradient: Normal) -> Floats:
        """A gradient in the prior's mean and factor, as one in the inputs."""
        size, (used, rows, columns), scales = len(self.units), self._entries, self._scales(inputs)
        covariance, is_normal = inputs[0, size:-1], self.signs == 0
        by_means = gradient.mean[:, :, 0] * scales
        by_entries = np.zeros((len(inputs), len(covariance)))
        by_entries[:, used] = gradient.factor[:, rows, columns] * scales[rows]
        by_scale = (by_means * np.where(is_normal, inputs[:, :size], 1.0)) @ self.scaled
        by_scale += by_entries[:, used] @ (self.covariance.to_entries(covariance)[used] * is_normal[rows])
        return np.column_stack([by_means, self.covariance.pull_back(covariance, by_entries), by_scale])

    def coefficients(self, latent: Floats) -> Floats:
        if not len(self.lognormal):
            return latent
        beta = aligned(*latent.shape)
        beta[:] = latent
        beta[:, self.lognormal] = self.signs[self.lognormal, None] * np.exp(latent[:, self.lognormal])
        return beta

    def mean(self, inputs: Floats) -> Floats:
        prior = self.prior(inputs)
        variance = (prior.factor**2).sum(axis=2, keepdims=True)
        return self.coefficients(prior.mean + np.abs(self.signs)[:, None] * variance / 2)[:, :, 0]

    @cached_property
    def lognormal(self) -> Ints:
        return np.flatnonzero(self.signs)

    def _scales(self, inputs: Floats) -> Floats:
        return np.where(self.scaled & (self.signs == 0), np.exp(inputs[0, -1]), 1.0)

    @cached_property
    def _entries(self) -> tuple[Ints, Ints, Ints]:
        """The entries of S that matter here, and their rows and columns in the factor."""
        rows, columns = self.covariance.entries
        used = np.flatnonzero(np.isin(columns, self.integrated) & np.isin(rows, self.integrated))
        return used, self.random[rows[used]], np.searchsorted(self.integrated, columns[used])


@dataclass(frozen=True)
class LikelihoodOfNormal:
    latent: UnderlyingNormal
    scorer: Scorer

    def values(self, latent: Floats) -> Floats:
        return self.scorer.log_likelihood(self.latent.coefficients(latent), Draws(1))

    def with_gradient(self, latent: Floats) -> tuple[Floats, Floats]:
        beta, lognormal = self.latent.coefficients(latent), self.latent.lognormal
        values, gradient = self.scorer.with_gradient(beta, Draws(1))
        if len(lognormal):
            gradient[:, lognormal] *= beta[:, lognormal]
        return values, gradient
