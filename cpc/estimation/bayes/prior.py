"""The prior: normal on the optimiser's values, and an inverse Wishart on the covariance of tastes.

docs/methods/bayes.md states it in full.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cpc.arrays import Floats, Ints
from cpc.estimation.bayes.contrasts import Contrasts
from cpc.estimation.bayes.spread import Spread
from cpc.estimation.sample import Sample
from cpc.kernels.chains.tastes import add_outer_products, solve_factor
from cpc.model.model import Model
from cpc.model.parameters.labels import Kind
from cpc.spec.schema import Prior

_WIDTHS = {Kind.COEFFICIENT: 5.0, Kind.SHIFT: 2.5, Kind.SLOPE: 1.0}
"""In deviations of a level's part-worth; for a slope, for one deviation of its covariate."""
_OF_THE_MEANS = 100.0
"""Under a given prior, the means' covariance as a multiple of the tastes'."""
_EXTRA_DF = 15.0
"""Beyond Q + 1. `python -m benchmarks.bayes prior` chose it."""
_SHAPE, _MEAN_VARIANCE = 1.0, 2.0
"""Of the gamma prior on the variance of one term's part-worths."""
_ALONE_DF, _ALONE_SCALE = 4.0, 1.5
"""Of the half-t prior on an independent deviation, which may be 0."""


@dataclass(frozen=True)
class NormalPrior:
    """On the parameters that are no entries of S."""

    places: Ints
    centre: Floats
    precision: Floats

    @classmethod
    def of(cls, model: Model, sample: Sample, contrasts: Contrasts, spread: Spread, tied: Ints) -> Self:
        """The `tied` means have their prior with the covariance's."""
        parameters, size = model.parameters, model.n_coefficients
        precision, centre = np.diag(parameters.prior_deviations**-2.0), np.zeros(len(parameters.names))
        kinds = [label.kind for label in parameters.labels.values()]
        groups: dict[tuple[Kind, int, str], dict[int, int]] = {}
        for name, link in model.links.items():
            for p, covariate, slot in zip(link.parameter, link.covariate, link.slot, strict=True):
                if kinds[p] in _WIDTHS and slot < size and p not in tied:
                    groups.setdefault((kinds[p], covariate, name * (kinds[p] is Kind.SHIFT)), {})[p] = slot
        for (kind, covariate, _), slots in groups.items():
            root = contrasts.root(np.array([*slots.values()])) * _WIDTHS[kind] / sample.covariate_scales[covariate]
            precision[np.ix_([*slots], [*slots])] = (inverse := np.linalg.inv(root)).T @ inverse
            centre[[*slots]] = parameters.vector({})[[*slots]]
        precision[tied, tied] = 0.0
        places = np.setdiff1d(np.arange(len(centre)), spread.parameters)
        return cls(places, centre[places, None], precision[np.ix_(places, places)])

    def deviations(self, size: int) -> Floats:
        """Return each of so many parameters' own, or 0 where this prior gives it none."""
        deviations, sizes = np.zeros(size), np.sqrt(np.diag(self.precision))
        own = np.flatnonzero(sizes)
        covariance = np.linalg.inv(self.precision[np.ix_(own, own)] / np.outer(sizes[own], sizes[own]))
        deviations[self.places[own]] = np.sqrt(np.abs(np.diag(covariance))) / sizes[own]
        return deviations

    def add_to(self, theta: Floats, gradient: Floats) -> Floats:
        """Add its gradient, and return its log density, (chains,)."""
        gaps = theta[self.places] - self.centre
        gradient[self.places] -= (pull := self.precision @ gaps)
        return -0.5 * (gaps * pull).sum(axis=0)


@dataclass(frozen=True)
class WishartPrior:
    """The covariance is inverse Wishart, with the scale matrix T diag(s) T'.

    Unless the scale s is given, each term has its own, which has a gamma prior and is integrated out.
    """

    spread: Spread
    df: float
    """For independent tastes, that of each variance alone."""
    root: Floats
    membership: Floats
    """(terms, Q): which columns of T share a scale."""
    scale: float | None
    shape: float
    rate: float
    tied: Ints
    """The parameters that are the random coefficients' means, if those are normal with a multiple of the covariance."""

    @classmethod
    def of(cls, model: Model, contrasts: Contrasts, spread: Spread, given: Prior | None) -> Self:
        size, alone = spread.size, np.eye(spread.size)
        if given:
            link, kinds = next(iter(model.links.values())), [own.kind for own in model.parameters.labels.values()]
            wires = zip(link.parameter, link.slot, strict=True)
            means = {slot: p for p, slot in wires if kinds[p] in (Kind.COEFFICIENT, Kind.RULE)}
            tied = np.array([means[k] for k in spread.random], np.int64)
            return cls(
                spread, given.df - (0 if spread.correlated else size - 1), alone, alone, given.scale, 0.0, 0.0, tied
            )
        root, terms, none = contrasts.root(spread.random), contrasts.terms_of(spread.random), np.zeros(0, np.int64)
        if not spread.correlated:
            root = np.diag(np.linalg.norm(root, axis=1))
            return cls(spread, _ALONE_DF, root, alone, None, 0.5, 0.5 / (_ALONE_DF * _ALONE_SCALE**2), none)
        membership, rate = 1.0 * (np.unique(terms)[:, None] == terms), _SHAPE / (_MEAN_VARIANCE * _EXTRA_DF)
        return cls(spread, size + 1 + _EXTRA_DF, root, membership, None, _SHAPE, rate, none)

    def add_to(self, theta: Floats, gradient: Floats) -> Floats:
        """Add its gradient, and return its log density as one of the entries of S, (chains,)."""
        if not (size := self.spread.size):
            return np.zeros(theta.shape[1])
        whitened = self._whitened(theta)
        squares, diagonal = np.einsum("mqc,mqc->mc", whitened, whitened), theta[self.spread.parameters[:size]]
        if self.scale is None:
            shapes, rates = self._of_the_scales(squares)
            value, weights = -(shapes * np.log(rates)).sum(axis=0), self.membership.T @ (shapes / rates)
        else:
            weights = np.append(np.full(size, self.scale), 1 / _OF_THE_MEANS)[:, None]
            value = -0.5 * (weights * squares).sum(axis=0)
        pulls = whitened * weights[:, None]
        solve_factor(self.spread.triangle(theta), True, pulls)
        by_factor = np.zeros((size, *pulls.shape[1:]))
        add_outer_products(pulls, np.arange(size), whitened, by_factor)
        gradient[self.spread.parameters] += by_factor[self.spread.rows, self.spread.columns]
        gradient[self.spread.parameters[:size]] += self._powers[:, None] / diagonal
        gradient[self.tied] -= self.spread.inverse.T[: len(self.tied)] @ pulls[-1]
        return value + self._powers @ np.log(np.abs(diagonal))

    def conditional(self, theta: Floats, rng: np.random.Generator) -> tuple[float, Floats]:
        """Draw the scales, and return the degrees of freedom and the matrices (chains, Q, Q) that the prior adds."""
        if self.scale is not None:
            means = theta[self.tied].T
            return self.df + 1, self.scale * self.root + means[:, :, None] * means[:, None] / _OF_THE_MEANS
        shapes, rates = self._of_the_scales(np.square(self._whitened(theta)).sum(axis=1))
        scales = self.membership.T @ (rng.gamma(shapes, size=rates.shape) / rates)
        return self.df, (self.root * scales.T[:, None]) @ self.root.T

    @property
    def weight_of_the_means(self) -> float:
        return 1 / _OF_THE_MEANS

    def _whitened(self, theta: Floats) -> Floats:
        """S^-1 times each column of T, and then times any tied means: (columns, Q, chains)."""
        size = self.spread.size
        rows = np.empty((size + bool(len(self.tied)), size, theta.shape[1]))
        rows[:size] = self.root.T[:, :, None]
        rows[size:] = theta[self.tied] if len(self.tied) else 0.0
        return self.spread.whitened(theta, rows)

    def _of_the_scales(self, squares: Floats) -> tuple[Floats, Floats]:
        """The shape and rate of each scale's gamma distribution, given the covariance."""
        return self._shapes, self.rate + self.membership @ squares / 2

    @cached_property
    def _shapes(self) -> Floats:
        return self.shape + self.df * self.membership.sum(axis=1, keepdims=True) / 2

    @cached_property
    def _powers(self) -> Floats:
        """Of each diagonal entry of S: from the determinant, and from the Jacobian of S S'."""
        places = np.arange(self.spread.size) * self.spread.correlated
        return -(self.df + 1 + bool(len(self.tied)) + places)
