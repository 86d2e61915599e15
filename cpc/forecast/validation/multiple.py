"""The multiple of a predicted response that purchases show, by a regression with the forecast as its offset."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import stdtrit, xlogy

from cpc.arrays import Floats, Ints, sum_by

_MOST_STEPS = 60


@dataclass(frozen=True)
class Responses:
    """A row for each occasion and alternative. Units are weighted."""

    occasion: Ints
    """Numbered from 0."""
    actual: Floats
    predicted: Floats
    response: Floats
    """The change in the log of the prediction that is to be tested."""
    controls: sparse.csr_array
    """Columns whose effects are left free, of about unit size."""
    given_units: bool
    """Whether each occasion's total is given, as in a logit. If not, this is a Poisson regression."""

    @cached_property
    def ridge(self) -> float:
        """Keeps finite the level of a product that nobody bought, and the slopes of controls that repeat each other.

        Among very many units, it must outweigh the rounding in their sums.
        """
        return max(1e-5, 1e-12 * float(self.actual.sum()))

    def expected(self, shift: Floats) -> Floats:
        """Return the predicted units with this added to their logs."""
        units = self.predicted * np.exp(np.clip(shift, -200, 200))
        if not self.given_units:
            return units
        return units * (sum_by(self.occasion, self.actual) / sum_by(self.occasion, units))[self.occasion]

    def centred(self, values: Floats, weights: Floats) -> Floats:
        """Return the values less whatever an occasion's given total absorbs."""
        return less_means(values, weights, self.occasion) if self.given_units else values

    def slope(self, change: Floats, values: Floats) -> float:
        """Return that of a change in the logs of the predictions, on these values."""
        weighted = self.centred(values, self.predicted) * self.predicted
        return float(weighted @ change / (weighted @ values or 1.0))


@dataclass(frozen=True)
class Spread:
    """The variance of the multiple if only some groups are independent, and how well it is itself known."""

    variance: float
    freedom: float

    @property
    def quantile(self) -> float:
        return float(stdtrit(self.freedom, 0.975))


@dataclass(frozen=True)
class Regression:
    """The regression at some coefficients, of which the last is the multiple less one."""

    rows: Responses
    design: sparse.csr_array
    coefficients: Floats
    expected: Floats
    inverse: Floats
    """Of the information."""

    @classmethod
    def of(cls, rows: Responses) -> Self:
        """Return it at the forecast itself, where the multiple is 1."""
        design = sparse.hstack([rows.controls, sparse.csr_array(rows.response[:, None])], format="csr")
        return cls._at(rows, design, np.zeros(design.shape[1]))

    @classmethod
    def _at(cls, rows: Responses, design: sparse.csr_array, coefficients: Floats) -> Self:
        expected = rows.expected(design @ coefficients)
        information = (design.T @ design.multiply(expected[:, None])).toarray()
        if rows.given_units:
            sums = _summing(rows.occasion, expected / np.sqrt(sum_by(rows.occasion, expected))[rows.occasion]) @ design
            information -= (sums.T @ sums).toarray()
        inverse = np.linalg.inv(information + rows.ridge * np.eye(len(coefficients)))
        return cls(rows, design, coefficients, expected, inverse)

    @property
    def multiple(self) -> float:
        return float(1 + self.coefficients[-1])

    @property
    def information(self) -> float:
        """The inverse of the multiple's variance, if all units were independent."""
        return float(1 / self.inverse[-1, -1])

    def maximised(self) -> Self | None:
        """Return it at its maximum, found by Newton's method, or None if there is none."""
        at, tolerance = self, self.rows.ridge
        for _ in range(_MOST_STEPS):
            gradient = at.design.T @ (at.rows.actual - at.expected) - at.rows.ridge * at.coefficients
            step, here = at.inverse @ gradient, at._value(at.coefficients)
            if step @ gradient < tolerance * 100 and step[-1] ** 2 * at.information < tolerance:
                return at
            step /= max(1.0, np.abs(step).max() / 5)
            while at._value(at.coefficients + step) < here:
                step /= 2
            at = self._at(at.rows, at.design, at.coefficients + step)
        return None

    def spread(self, groups: Ints, copies: Floats | None = None) -> Spread:
        """Return the sandwich over groups of occasions, each of which may stand for several independent `copies`.

        With few groups, fitting shrinks their residuals and the variance is noisy. So each group's square is scaled to
        be unbiased, and the degrees of freedom are Satterthwaite's, after Bell and McCaffrey (2002).
        """
        group, influence = groups[self.rows.occasion], self._influence()
        scores, sizes = (sum_by(group, influence * own) for own in (self._residuals, influence * self.expected))
        count = np.ones(len(sizes)) if copies is None else copies
        shared = (_summing(group, influence * self.expected) @ self.design).toarray()
        absorbed = ((shared @ self.inverse) * shared).sum(axis=1) / count
        scale = sizes / np.maximum(sizes - absorbed, 1e-9 * sizes.sum())
        overlap = self.inverse @ (shared.T * (scale / count)) @ shared
        squares = (scale**2 * sizes * (sizes - 2 * absorbed) / count).sum() + (overlap * overlap.T).sum()
        freedom = (scale @ (sizes - absorbed)) ** 2 / squares if absorbed.sum() < 0.99 * sizes.sum() else 0.0
        return Spread(float(scale / count @ scores**2), float(freedom))

    def variance_of(self, groups: Ints, copies: Floats) -> float:
        """Return the plain sandwich, which is enough for many small groups."""
        return float(sum_by(groups[self.rows.occasion], self._influence() * self._residuals) ** 2 @ (1 / copies))

    def pulls(self) -> Floats:
        """Return by how much the multiple moves for each row, if the log of its true mean is one higher."""
        return self._influence() * self.expected

    @property
    def _residuals(self) -> Floats:
        return self.rows.actual - self.expected

    def _influence(self) -> Floats:
        """By how much one more unit on each row moves the multiple."""
        return self.rows.centred(self.design @ self.inverse[-1], self.expected)

    def _value(self, coefficients: Floats) -> float:
        expected = self.rows.expected(self.design @ coefficients)
        penalty = self.rows.ridge * coefficients @ coefficients / 2
        return float((xlogy(self.rows.actual, expected) - expected).sum() - penalty)


def less_means(values: Floats, weights: Floats, groups: Ints) -> Floats:
    """Return the values less the weighted mean of their group."""
    return values - sum_by(groups, values * weights)[groups] / sum_by(groups, weights)[groups]


def _summing(groups: Ints, weights: Floats) -> sparse.csr_array:
    """The matrix that takes weighted sums of rows within groups."""
    return sparse.csr_array((weights, (groups, np.arange(len(groups)))))
