"""The covariance of the estimates on their natural scale, and which estimates have none."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints
from cpc.data.values import as_labels
from cpc.estimation.search import Maximum
from cpc.model.graph import Graph


@dataclass(frozen=True)
class Uncertainty:
    covariance: Floats
    """Over all parameters, with zeros for those that are fixed or flat."""
    flat: Bools
    """The parameters along which the log-likelihood is flat."""
    runs_off: bool
    """Whether that is because they are on their way to infinity."""


def measure_uncertainty(maximum: Maximum, covariance: Floats) -> Uncertainty:
    """`covariance` is that of the optimiser's x."""
    problem, x = maximum.problem, maximum.point.x
    parameters = problem.likelihood.graph.parameters
    jacobian = parameters.jacobian(problem.theta(x))[:, problem.free] * problem.units
    directions = maximum.curvature.flat_directions
    flat = np.linalg.norm(jacobian @ directions, axis=1) > 0.05 * np.linalg.norm(jacobian, axis=1)
    # A parameter on its way to infinity is far out, and bringing it back to zero costs likelihood.
    far = directions @ (directions.T @ x)
    runs_off = (
        np.linalg.norm(far) > 3
        and not problem.with_gradient(x - far, maximum.draws)[0] > maximum.point.value - 0.01
    )
    jacobian[flat] = 0.0
    return Uncertainty(jacobian @ covariance @ jacobian.T, flat, bool(runs_off))


def hessian_covariance(maximum: Maximum) -> Floats:
    return maximum.curvature.covariance() / maximum.problem.weight


def robust_covariance(maximum: Maximum) -> Floats:
    """The sandwich, with scores summed per person id across datasets and no small-sample factor."""
    scores = maximum.problem.scores(maximum.point.x, maximum.draws)
    cluster = person_clusters(maximum.problem.likelihood.graph)
    summed = np.zeros((cluster.max() + 1, scores.shape[1]))
    np.add.at(summed, cluster, scores)
    influence = summed @ maximum.curvature.covariance()
    return influence.T @ influence


def person_clusters(graph: Graph) -> Ints:
    """A number for each fitted person of each dataset, equal where the ids are."""
    ids = []
    for name in graph.fitted:
        dataset = graph.datasets[name]
        labels = as_labels(dataset.people["person"][dataset.fitted_rows])
        ids.append(labels if "person" in dataset.origins else f"#{name} " + labels)
    return (pl.concat(ids).rank("dense") - 1).to_numpy().astype(np.int64)
