"""The classical Gibbs step: the means and the covariance, given everybody's tastes.

It is slow where people's choices say little, which is where the Hamiltonian move is fast, and the reverse (Yu and
Meng 2011).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpc.arrays import Floats, Ints
from cpc.estimation.bayes.posterior import Point, Posterior


@dataclass(frozen=True)
class Gibbs:
    """Redraws the population's parameters, and changes u so that no person's coefficients move."""

    posterior: Posterior

    def move(self, point: Point, rng: np.random.Generator) -> Point:
        spread, theta = self.posterior.spread, point.theta.copy()
        if not spread.size:
            return point
        residuals = spread.residuals(theta, point.u)
        if len(self._linear):
            self._draw_means(theta, residuals, rng)
        self._draw_covariance(theta, residuals, rng)
        return self.posterior.at(theta, spread.whitened(theta, residuals))

    def _draw_means(self, theta: Floats, residuals: Floats, rng: np.random.Generator) -> None:
        """A regression of the residuals on the covariates, with the priors."""
        posterior, linear, chains = self.posterior, self._linear, theta.shape[1]
        inverse, prior_pull = np.linalg.inv(posterior.spread.covariance(theta)), np.zeros(theta.shape)
        posterior.normal.add_to(theta, prior_pull)
        posterior.wishart.add_to(theta, prior_pull)
        slots, pull = self._slots, prior_pull[linear].T
        precision = self._of_the_normal_prior + self._gram * inverse[:, slots[:, None], slots]
        for group, design in zip(posterior.groups, self._designs, strict=True):
            sums = (design.T @ residuals[group.part].reshape(len(design), -1)).reshape(len(linear), -1, chains)
            pull += np.einsum("pqc,cpq->cp", sums, inverse[:, slots])
        noise = np.linalg.cholesky(precision) @ rng.standard_normal((chains, len(linear), 1))
        change = np.linalg.solve(precision, pull[:, :, None] + noise)[:, :, 0].T
        theta[linear] += change
        table = np.zeros((len(linear), *residuals.shape[1:]))
        table[np.arange(len(linear)), slots] = change
        for group, design in zip(posterior.groups, self._designs, strict=True):
            residuals[group.part] -= (design @ table.reshape(len(linear), -1)).reshape(-1, *table.shape[1:])

    def _draw_covariance(self, theta: Floats, residuals: Floats, rng: np.random.Generator) -> None:
        spread, by_chain = self.posterior.spread, np.ascontiguousarray(residuals.transpose(2, 0, 1))
        df, matrix = self.posterior.wishart.conditional(theta, rng)
        df, matrix, diagonal = df + len(residuals), matrix + by_chain.mT @ by_chain, np.arange(spread.size)
        if spread.correlated:  # Bartlett's decomposition, reversed so that the factor comes out lower triangular.
            lower = np.tril(rng.standard_normal(matrix.shape), -1)
            lower[:, diagonal, diagonal] = np.sqrt(rng.chisquare(df - diagonal[::-1], matrix.shape[:2]))
            drawn = (np.linalg.cholesky(spread.inverse @ matrix @ spread.inverse.T) @ np.linalg.inv(lower))[
                :, spread.rows, spread.columns
            ]
        else:
            drawn = np.sqrt(matrix[:, diagonal, diagonal] / rng.chisquare(df, matrix.shape[:2]))
        is_free = self.posterior.free[spread.parameters]
        theta[spread.parameters[is_free]] = drawn.T[is_free]

    @cached_property
    def _slot_of(self) -> dict[int, int]:
        """The free parameters that feed only a random coefficient's mean, each with its place among the random."""
        spread, slots = self.posterior.spread, dict[int, set[int]]()
        for link in (group.link for group in self.posterior.groups):
            for p, slot in zip(link.parameter.tolist(), link.slot.tolist(), strict=True):
                slots.setdefault(p, set()).add(slot)
        places = {frozenset([slot]): q for q, slot in enumerate(spread.random.tolist())}
        return {
            p: places[frozenset(own)]
            for p, own in sorted(slots.items())
            if frozenset(own) in places and self.posterior.free[p]
        }

    @cached_property
    def _linear(self) -> Ints:
        return np.array([*self._slot_of], np.int64)

    @cached_property
    def _slots(self) -> Ints:
        return np.array([*self._slot_of.values()], np.int64)

    @cached_property
    def _designs(self) -> list[Floats]:
        """For each group, what each of those parameters multiplies: (people, parameters)."""
        designs = list[Floats]()
        for group in self.posterior.groups:
            link, design = group.link, np.zeros((len(group.people), len(self.posterior.free)))
            design[:, link.parameter] = group.people.covariates[:, link.covariate]
            designs.append(design[:, self._linear])
        return designs

    @cached_property
    def _gram(self) -> Floats:
        """A prior that ties the means to the covariance acts as a small part of one more person."""
        wishart = self.posterior.wishart
        is_tied = np.isin(self._linear, wishart.tied)
        return sum((own.T @ own for own in self._designs), np.outer(is_tied, is_tied) * wishart.weight_of_the_means)

    @cached_property
    def _of_the_normal_prior(self) -> Floats:
        places = np.searchsorted(self.posterior.normal.places, self._linear)
        return self.posterior.normal.precision[np.ix_(places, places)]
