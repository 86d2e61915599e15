"""The likelihood as the optimiser sees it: free parameters only, in units of utility, per unit of weight."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats
from cpc.model.likelihood import Likelihood
from cpc.model.nodes import Draws


@dataclass(frozen=True)
class Problem:
    likelihood: Likelihood
    anchor: Floats
    """A full vector, which supplies the fixed parameters."""
    free: Bools

    @cached_property
    def units(self) -> Floats:
        return self.likelihood.graph.parameters.units[self.free]

    @cached_property
    def weight(self) -> float:
        """The mean weight of a choice, so that tolerances mean the same whatever the weights' scale."""
        return self.likelihood.graph.mean_weight

    def theta(self, x: Floats) -> Floats:
        theta = self.anchor.copy()
        theta[self.free] = x * self.units
        return theta

    def x(self, theta: Floats) -> Floats:
        return theta[self.free] / self.units

    def adapted(self, x: Floats, *, afresh: bool = False) -> Self:
        return replace(self, likelihood=self.likelihood.adapted(self.theta(x), afresh=afresh))

    def with_gradient(self, x: Floats, draws: Draws) -> tuple[float, Floats]:
        value, gradient = self.likelihood.with_gradient(self.theta(x), draws)
        return value / self.weight, gradient[self.free] * self.units / self.weight

    def scores(self, x: Floats, draws: Draws) -> Floats:
        """Each person's part of the gradient."""
        scores = self.likelihood.scores(self.theta(x), draws)[:, self.free]
        return scores * self.units * (self.likelihood.weights / self.weight)[:, None]

    def information(self, x: Floats, draws: Draws) -> Floats:
        """Minus the Hessian. Directions that change no parameter get a curvature, so as not to pass for flat."""
        hessian = self.likelihood.hessian(self.theta(x), draws, self.free) * np.outer(self.units, self.units)
        redundant = self.likelihood.graph.parameters.redundant(self.theta(x))[:, self.free] / self.units
        return redundant.T @ redundant - hessian / self.weight
