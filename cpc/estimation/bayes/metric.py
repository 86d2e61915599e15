"""The mass matrix: the posterior's mean curvature in each person's tastes, each column of S, and the rest."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cpc.arrays import Floats, Ints
from cpc.estimation.bayes.posterior import Point, Posterior

_DIFFERENCE = 1e-5
_FLAT = 10.0
"""The most units by which a parameter is taken to vary, unless its prior is wider."""


@dataclass(frozen=True)
class Blocks:
    """The blocks of a block-diagonal mass matrix M, each (count, size, size)."""

    mass: Floats
    covariance: Floats
    """M^-1"""
    root: Floats
    """Of the covariance."""

    @classmethod
    def of(cls, curvature: Floats, least: Floats) -> Self:
        """Return those of a curvature whose diagonal is about `least` (count, size) where the data say nothing."""
        sizes = np.sqrt(least)[:, :, None]
        values, vectors = np.linalg.eigh(np.nan_to_num(curvature + curvature.mT) / (2 * sizes * sizes.mT))
        values = np.sqrt(np.maximum(np.abs(values), 1.0))[:, None]
        root, inverse = (vectors / values) @ vectors.mT / sizes, vectors * values * sizes
        return cls(inverse @ inverse.mT, root @ root.mT, root)

    def energy(self, velocity: Floats) -> Floats:
        return 0.5 * np.einsum("bkc,bkc->c", velocity, self.mass @ velocity)


@dataclass(frozen=True)
class Curvature:
    """Minus the Hessian, in blocks, averaged over the chains."""

    people: Floats
    columns: Floats
    """For each column of S, that of the people's tastes weighted by the square of their u there."""
    covariance: Floats
    rest: Floats

    @classmethod
    def at(cls, posterior: Posterior, point: Point) -> Self:
        """Difference the gradient. People do not affect each other, so one step serves them all."""
        (n, size, chains), rest = point.u.shape, _rest(posterior)
        people, columns = np.empty((n, size, size)), np.empty((size, size, size))
        squares = np.square(point.u).transpose(1, 0, 2).reshape(size, n * chains)
        for k in range(size):
            moved = point.u.copy()
            moved[:, k] += _DIFFERENCE
            response = (point.by_u - posterior.at(point.theta, moved, valued=False).by_u) / _DIFFERENCE
            people[:, k] = response.mean(axis=2)
            response[:, k] -= 1.0
            columns[:, k] = squares @ response.mT.reshape(-1, size) / chains
        others = np.empty((1, len(rest), len(rest)))
        for row, p in enumerate(rest):
            theta, step = point.theta.copy(), _DIFFERENCE * posterior.model.parameters.units[p]
            theta[p] += step
            others[0, row] = (point.by_theta - posterior.at(theta, point.u, valued=False).by_theta)[rest].mean(
                axis=1
            ) / step
        factor = posterior.spread.triangle(point.theta)
        return cls(people, columns, np.einsum("ikc,jkc->ij", factor, factor) / chains, others)

    def blended(self, older: Self) -> Self:
        pairs = zip(vars(self).values(), vars(older).values(), strict=True)
        return type(self)(*((new + old) / 2 for new, old in pairs))


@dataclass(frozen=True)
class Metric:
    """The mass matrix of a posterior. Parameters are gathered into blocks by their places, -1 standing for none."""

    people: Blocks
    parameters: list[tuple[Ints, Blocks]]

    @classmethod
    def of(cls, posterior: Posterior, curvature: Curvature) -> Self:
        spread, rest = posterior.spread, _rest(posterior)
        units = posterior.model.parameters.units
        least = np.maximum(units * _FLAT, posterior.normal.deviations(len(units)))[rest] ** -2.0
        parameters = [(rest[None], Blocks.of(curvature.rest, least[None]))]
        if spread.correlated:
            places = np.full((spread.size, spread.size), -1)
            places[spread.columns, spread.rows] = spread.parameters
            inverse, is_entry = np.linalg.inv(np.linalg.cholesky(curvature.covariance)), places >= 0
            of_prior = posterior.wishart.df * (
                np.eye(spread.size) + np.eye(spread.size)[:, :, None] * np.eye(spread.size)
            )
            columns = inverse.T @ (curvature.columns + of_prior) @ inverse * (is_entry[:, :, None] & is_entry[:, None])
            parameters.append(
                (places, Blocks.of(columns, np.tile(1 / np.diag(curvature.covariance), (spread.size, 1))))
            )
        return cls(Blocks.of(curvature.people, np.ones(curvature.people.shape[:2])), parameters)

    def velocity(self, point: Point, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw velocities for theta and for u."""
        of_theta = self._by_block("root", rng.standard_normal(point.theta.shape))
        return of_theta, self.people.root @ rng.standard_normal(point.u.shape)

    def acceleration(self, by_theta: Floats) -> Floats:
        return self._by_block("covariance", by_theta)

    def energy(self, of_theta: Floats, of_u: Floats) -> Floats:
        return self.people.energy(of_u) + 0.5 * (of_theta * self._by_block("mass", of_theta)).sum(axis=0)

    def _by_block(self, matrix: str, values: Floats) -> Floats:
        """Multiply by one of the blocks' matrices. A fixed parameter is in no block, and gets 0."""
        padded = np.vstack([values, np.zeros(values.shape[1])])
        product = np.zeros(padded.shape)
        for places, blocks in self.parameters:
            product[places] = getattr(blocks, matrix) @ padded[places]
        return product[:-1]


def _rest(posterior: Posterior) -> Ints:
    """The free parameters, but for the entries of S where it has columns of several."""
    spread = posterior.spread
    return np.setdiff1d(np.flatnonzero(posterior.free), spread.parameters if spread.correlated else [])
