"""The covariance of the estimates on their natural scale, and which estimates have none."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints
from cpc.data.values import ranks
from cpc.estimation.search import Maximum
from cpc.model.graph import Graph


@dataclass(frozen=True)
class Flatness:
    flat: Bools
    """The parameters along which the log-likelihood is flat."""
    runs_off: bool
    """Whether that is because they are on their way to infinity."""


def measure_flatness(maximum: Maximum) -> Flatness:
    jacobian, directions, x = _jacobian(maximum), maximum.curvature.flat_directions, maximum.point.x
    flat = np.linalg.norm(jacobian @ directions, axis=1) > 0.05 * np.linalg.norm(jacobian, axis=1)
    # A parameter on its way to infinity is far out, and bringing it back to zero costs likelihood.
    far = directions @ (directions.T @ x)
    if np.linalg.norm(far) < 3:
        return Flatness(flat, runs_off=False)
    return Flatness(flat, not maximum.problem.with_gradient(x - far, maximum.draws)[0] > maximum.point.value - 0.01)


def hessian_covariance(maximum: Maximum) -> Floats:
    jacobian = _jacobian(maximum)
    return jacobian @ maximum.curvature.covariance() @ jacobian.T / maximum.problem.weight


def robust_covariance(maximum: Maximum) -> Floats:
    """The sandwich, with scores summed per person id across datasets and no small-sample factor."""
    natural = influence(maximum) @ _jacobian(maximum).T
    return natural.T @ natural


def influence(maximum: Maximum) -> Floats:
    """How far each person pulls the optimiser's x: (people, free parameters)."""
    scores = maximum.scores()
    cluster = person_clusters(maximum.graph)
    summed = np.zeros((cluster.max() + 1, scores.shape[1]))
    np.add.at(summed, cluster, scores)
    return summed @ maximum.curvature.covariance()


def person_clusters(graph: Graph) -> Ints:
    """A number for each fitted person of each dataset, equal where the ids are."""
    return ranks(pl.concat(graph.datasets[name].fitted_ids for name in graph.fitted)).to_numpy()


def _jacobian(maximum: Maximum) -> Floats:
    """d natural parameters / d the optimiser's x."""
    problem = maximum.problem
    return maximum.graph.parameters.jacobian(maximum.theta)[:, problem.free] * problem.units
