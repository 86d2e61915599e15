"""The sampler's form of the covariance of tastes: S S', where S is a basis times a lower triangle.

With the model's own triangle, the first coefficient's taste carries all that it shares with the others, however little
the choices say of it, and its correlations hardly move. The basis puts the best-known combinations of tastes first.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpc.arrays import Floats, Ints, aligned
from cpc.kernels.chains.tastes import add_multiples, add_outer_products, add_own_products, add_products, solve_factor
from cpc.model.model import Model
from cpc.model.parameters.labels import Kind


@dataclass(frozen=True)
class Spread:
    """The random coefficients, less any whose deviation is fixed at 0. Arrays end with an axis for the chains."""

    random: Ints
    """Their places among the K coefficients."""
    correlated: bool
    parameters: Ints
    rows: Ints
    columns: Ints
    """For each of those parameters, its place in the triangle. The diagonal comes first."""
    basis: Floats

    @classmethod
    def of(cls, model: Model, fixed: Mapping[str, float]) -> Self:
        underlying, labels = model.tastes.underlying, model.parameters.labels
        own = [(p, name) for p, name in enumerate(labels) if labels[name].kind in (Kind.DEVIATION, Kind.CORRELATION)]
        parameters, random = np.array([p for p, _ in own], np.int64), underlying.random
        if len(own) > len(random):
            return cls(random, True, parameters, *underlying.covariance.entries, np.eye(len(random)))
        varying = np.array([fixed.get(name) != 0 for _, name in own], bool)
        diagonal = np.arange(varying.sum())
        return cls(random[varying], False, parameters[varying], diagonal, diagonal, np.eye(len(diagonal)))

    @property
    def size(self) -> int:
        return len(self.random)

    @cached_property
    def inverse(self) -> Floats:
        return np.linalg.inv(self.basis)

    def triangle(self, theta: Floats) -> Floats:
        triangle = np.zeros((self.size, self.size, theta.shape[1]))
        triangle[self.rows, self.columns] = theta[self.parameters]
        return triangle

    def factor(self, theta: Floats) -> Floats:
        """Return S."""
        return _times(self.basis, self.triangle(theta)) if self.correlated else self.triangle(theta)

    def covariance(self, theta: Floats) -> Floats:
        """Return S S', with the chains first."""
        factor = self.factor(theta).transpose(2, 0, 1)
        return factor @ factor.mT

    def entries(self, covariance: Floats) -> Floats:
        """Return the parameters that give these covariances, which have the chains first."""
        return np.linalg.cholesky(self.inverse @ covariance @ self.inverse.T)[:, self.rows, self.columns].T

    def natural(self, theta: Floats) -> Floats:
        """Return the deviations, and then any correlations."""
        covariance = self.covariance(theta)
        deviations = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        values = covariance[:, self.rows, self.columns] / (deviations[:, self.rows] * deviations[:, self.columns])
        return np.hstack([deviations, values[:, self.size :]]).T

    def add(self, factor: Floats, u: Floats, latent: Floats, places: Ints) -> None:
        """Add S u to these places of each person's latent tastes."""
        (add_products if self.correlated else add_multiples)(factor, u, self.rows[: self.size], latent, places)

    def pull_back(self, factor: Floats, u: Floats, by_latent: Floats, by_u: Floats) -> Floats:
        """Add to `by_u` what a gradient in the latent tastes gives, and return what it gives in S."""
        products, sums = (add_products, add_outer_products) if self.correlated else (add_multiples, add_own_products)
        spare = aligned(*factor.shape)
        spare[:] = factor.transpose(1, 0, 2)
        products(spare, by_latent, self.random, by_u, self.rows[: self.size])
        spare[:] = 0.0
        sums(by_latent, self.random, u, spare)
        return spare

    def by_parameters(self, by_factor: Floats) -> Floats:
        """Turn a gradient in S into one in the parameters."""
        return (_times(self.basis.T, by_factor) if self.correlated else by_factor)[self.rows, self.columns]

    def residuals(self, theta: Floats, u: Floats) -> Floats:
        """Return S u."""
        residuals = np.zeros(u.shape)
        self.add(self.factor(theta), u, residuals, np.arange(self.size))
        return residuals

    def whitened(self, theta: Floats, residuals: Floats) -> Floats:
        """Return the u for which S u is each of these rows."""
        u = np.matmul(self.inverse, residuals, out=aligned(*residuals.shape))
        solve_factor(self.triangle(theta), False, u)
        return u

    def rebased(self, theta: Floats, u: Floats, information: Floats) -> tuple[Self, Floats, Floats]:
        """Return the spread in the basis that suits the `information` on u, with the same theta and u in that."""
        covariance, theta = self.covariance(theta), theta.copy()
        usual = self.basis @ np.linalg.cholesky(self.inverse @ covariance.mean(axis=0) @ self.inverse.T)
        spread, residuals = (
            replace(self, basis=usual @ np.linalg.eigh(information)[1][:, ::-1]),
            self.residuals(theta, u),
        )
        theta[self.parameters] = spread.entries(covariance)
        return spread, theta, spread.whitened(theta, residuals)


def _times(matrix: Floats, each: Floats) -> Floats:
    """One matrix times each chain's."""
    product = aligned(*each.shape)
    np.matmul(matrix, each.reshape(len(each), -1), out=product.reshape(len(each), -1))
    return product
