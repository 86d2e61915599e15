"""Draws placed where a person's tastes are, and the exact gradient of an integral over them.

A person's latent tastes are b = mean + factor u, with u standard normal. Their log-likelihood is near a quadratic
h'b - b'Ab/2, under which u is normal with precision P = I + factor'A factor and centre c. Draws are u = c + E z,
where E E' = P^-1. With h, A and z held, they move smoothly with the mean and the factor.

With e for z, the draws and their weights are equations 9 to 11 of docs/methods/integration.md.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from cpc.arrays import Floats, aligned
from cpc.kernels.importance import proposals, sampling
from cpc.memo import cached

Points = tuple[Floats, Floats]
"""[z; 1] (n, Q + 1, R) and its log density (n, R)."""


class LatentLikelihood(Protocol):
    """People's log-likelihood (n, R) at latent tastes (n, K, R)."""

    def values(self, latent: Floats) -> Floats: ...

    def with_gradient(self, latent: Floats) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True)
class Normal:
    mean: Floats
    """(n, K, 1)"""
    factor: Floats
    """(1, K, Q), the same for everybody in a dataset; its gradient is (n, K, Q)."""


@dataclass(frozen=True)
class Quadratic:
    slope: Floats
    """h: (n, K, 1)"""
    curvature: Floats
    """A: (n, K, K)"""

    @classmethod
    def flat(cls, n_people: int, size: int) -> Self:
        return cls(np.zeros((n_people, size, 1)), np.zeros((n_people, size, size)))


@dataclass(frozen=True)
class Moments:
    log_total: Floats
    """The log of the sum of each person's weights."""
    of_gradient: Floats
    """The posterior mean of (the log-likelihood's gradient in b) [z; 1]'."""
    of_z: Floats
    """The posterior mean of [z; 1] [z; 1]'."""


class Proposal:
    def __init__(self, prior: Normal, quadratic: Quadratic) -> None:
        self._mean, self._factor = np.ascontiguousarray(prior.mean), np.ascontiguousarray(prior.factor)
        n, (_, terms, size) = len(prior.mean), prior.factor.shape
        self._pull, self.to_u = np.empty((n, size + 1, terms)), np.empty((n, size, size + 1))
        proposals.propose(self._mean, self._factor, quadratic.slope, quadratic.curvature, self.to_u, self._pull)

    @cached
    def to_latent(self) -> Floats:
        """b = to_latent [z; 1]"""
        to_latent = self._factor @ self.to_u
        to_latent[:, :, -1:] += self._mean
        return to_latent

    def place(self, points: Points) -> tuple[Floats, Floats]:
        """The draws' latent tastes (n, K, R), and the log of prior over proposal at each (n, R)."""
        z, log_density = points
        latent, log_ratio = aligned(*self._mean.shape[:2], z.shape[2]), np.empty(log_density.shape)
        sampling.place(self._mean, self._factor, self.to_u, z, log_density, latent, log_ratio)
        return latent, log_ratio

    def moments(self, likelihood: LatentLikelihood, chunks: Iterable[Points]) -> Moments:
        n, size, terms = self._pull.shape
        moments = Moments(np.full(n, -np.inf), np.zeros((n, terms, size)), np.zeros((n, size, size)))
        for points in chunks:
            latent, log_ratio = self.place(points)
            values, gradient = likelihood.with_gradient(latent)
            sampling.accumulate(
                points[0], values, log_ratio, gradient, moments.log_total, moments.of_gradient, moments.of_z
            )
        return moments

    def pull_back(self, moments: Moments) -> Normal:
        """The gradient of the log integral in the prior's mean and factor.

        It is derived in equations 12 to 16 of docs/methods/integration.md.
        """
        gradient = Normal(np.empty(self._mean.shape), np.empty((len(self._mean), *self._factor.shape[1:])))
        proposals.pull_back(
            self._factor, self.to_u, self._pull, moments.of_gradient, moments.of_z, gradient.mean, gradient.factor
        )
        return gradient


def normalised(log_weights: Floats) -> tuple[Floats, Floats]:
    """Weights that sum to 1 along the last axis, and the log of what they summed to."""
    top = log_weights.max(axis=-1, keepdims=True)
    weights = np.exp(log_weights - top)
    total = weights.sum(axis=-1, keepdims=True)
    return weights / total, (top + np.log(total))[..., 0]
