"""The likelihood as the optimiser sees it: free parameters only, in units of utility, per unit of weight."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats
from cpc.estimation.likelihood import Likelihood
from cpc.model.protocols import Draws

_STIFFNESS = 32.0


@dataclass(frozen=True)
class Problem:
    """A function to maximise over x, the free parameters in units of utility."""

    likelihood: Likelihood
    anchor: Floats
    """A full vector, which supplies the fixed parameters."""
    free: Bools

    @cached_property
    def units(self) -> Floats:
        return self.likelihood.model.parameters.units[self.free]

    @property
    def weight(self) -> float:
        """The mean weight of a choice, so that tolerances mean the same whatever the weights' scale."""
        return self.likelihood.mean_weight

    def theta(self, x: Floats) -> Floats:
        theta = self.anchor.copy()
        theta[self.free] = x * self.units
        return theta

    def x(self, theta: Floats) -> Floats:
        return theta[self.free] / self.units

    def adapted(self, x: Floats, *, afresh: bool = False) -> Self:
        return replace(self, likelihood=self.likelihood.adapted(self.theta(x), afresh=afresh))

    def with_gradient(self, x: Floats, draws: Draws) -> tuple[float, Floats]:
        (value, gradient), (penalty, slope) = self.likelihood.with_gradient(self.theta(x), draws), self.penalty(x)
        return value / self.weight + penalty, gradient[self.free] / self.weight * self.units + slope

    def penalty(self, x: Floats) -> tuple[float, Floats]:
        """Zero at any maximum, it stops x from drifting where no parameter changes. With its gradient."""
        redundant = self._redundant(x)
        excess = (redundant**2).sum(axis=1) - redundant.any(axis=1)
        return -_STIFFNESS / 8 * float(excess @ excess), -_STIFFNESS / 2 * excess @ redundant * self.units

    def scores(self, x: Floats, draws: Draws) -> Floats:
        """Each person's part of the gradient."""
        scores = self.likelihood.scores(self.theta(x), draws)[:, self.free]
        return scores * self.units * (self.likelihood.weights / self.weight)[:, None]

    def bhhh(self, x: Floats, draws: Draws, less: Draws | None = None) -> Floats:
        products = self.likelihood.bhhh(self.theta(x), draws, less)
        return self._in_x(products[np.ix_(self.free, self.free)]) / self.weight**2

    def information(self, x: Floats, draws: Draws) -> Floats:
        """Minus the Hessian."""
        hessian = self.likelihood.hessian(self.theta(x), draws, self.free)
        return self._in_x(self._penalty_curvature(x) - hessian / self.weight)

    def information_along(self, x: Floats, gradient: Floats, steps: Floats, draws: Draws) -> Floats:
        """The same from the change in the gradient at x after each of these steps, which are columns."""
        changes = steps.T @ np.column_stack([gradient - self.with_gradient(x + step, draws)[1] for step in steps.T])
        back = np.linalg.inv(steps)
        return back.T @ (changes + changes.T) @ back / 2

    def opening(self, x: Floats, draws: Draws) -> tuple[float, Floats, Floats, Floats]:
        """Return the value, the gradient, `bhhh` and what that misses: near a limit the scores vanish, but not the
        curvature.
        """
        (value, gradient, products, bent), (penalty, slope) = (
            self.likelihood.opening(self.theta(x), draws),
            self.penalty(x),
        )
        return (
            value / self.weight + penalty,
            gradient[self.free] / self.weight * self.units + slope,
            self._in_x(products[np.ix_(self.free, self.free)]) / self.weight**2,
            self._in_x(self._penalty_curvature(x) + np.diag(np.abs(bent[self.free]) / self.weight)),
        )

    def _redundant(self, x: Floats) -> Floats:
        return self.likelihood.model.parameters.redundant(self.theta(x))[:, self.free]

    def _penalty_curvature(self, x: Floats) -> Floats:
        redundant = self._redundant(x)
        return _STIFFNESS * redundant.T @ redundant

    def _in_x(self, curvature: Floats) -> Floats:
        return curvature * np.outer(self.units, self.units)
