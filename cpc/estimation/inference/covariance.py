"""The covariance of the estimates on their natural scale, and which estimates have none.

The sandwich is equation 17 of docs/methods/estimation.md.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints
from cpc.data.casts import ranks
from cpc.estimation.inference.clusters import Groups, two_way_covariance
from cpc.estimation.optimize.maximize import Maximum
from cpc.estimation.sample import Sample
from cpc.estimation.weights import copies_of
from cpc.model.parameters.labels import POSITIVE
from cpc.spec.schema import Estimation


@dataclass(frozen=True)
class Flatness:
    """Which parameters the likelihood is flat in at a maximum, and whether they have run off to infinity."""

    flat: Bools
    """The parameters along which the log-likelihood is flat."""
    diverges: bool
    """Whether that is because they are on their way to infinity."""


def measure_flatness(maximum: Maximum) -> Flatness:
    jacobian, directions, x = _jacobian(maximum), maximum.curvature.flat_directions, maximum.point.x
    flat = np.linalg.norm(jacobian @ directions, axis=1) > 0.05 * np.linalg.norm(jacobian, axis=1)
    # A parameter on its way to infinity is far out, and bringing it back to zero costs likelihood.
    far = directions @ (directions.T @ x)
    if np.linalg.norm(far) < 3:
        return Flatness(flat, diverges=False)
    return Flatness(flat, not maximum.problem.with_gradient(x - far, maximum.draws)[0] > maximum.point.value - 0.01)


def hessian_covariance(maximum: Maximum) -> Floats:
    """Return the inverse of the information, on the parameters' natural scale, (P, P)."""
    return on_natural_scale(maximum, maximum.curvature.covariance()) / maximum.problem.weight


def robust_covariance(maximum: Maximum, settings: Estimation, groups: Groups | None = None) -> Floats:
    """Return the sandwich, with scores summed by person id across datasets and by any groups of occasions."""
    pulls = influence(maximum, settings)
    of_people = pulls.T @ pulls
    return on_natural_scale(maximum, two_way_covariance(maximum, groups, of_people, settings) if groups else of_people)


def on_natural_scale(maximum: Maximum, covariance: Floats) -> Floats:
    """Turn a covariance of the optimiser's x into one of all the parameters as they are reported."""
    return (jacobian := _jacobian(maximum)) @ covariance @ jacobian.T


def with_floor(covariance: Floats, maximum: Maximum, settings: Estimation) -> Floats:
    """Give a deviation that cannot be told from zero at least its variance by the Hessian.

    Every person's score for it vanishes at zero, so the sandwich and the bootstrap would call it exactly known.
    """
    parameters, scale = maximum.model.parameters, 1.0 if settings.weights == "frequency" else maximum.problem.weight
    least = np.diag(hessian_covariance(maximum)) * scale
    are_deviations = [label.limits == POSITIVE and label.null == 0 for label in parameters.labels.values()]
    near_zero = np.array(are_deviations) & (parameters.natural(maximum.theta) ** 2 < 4 * least)
    return covariance + np.diag(np.where(near_zero, np.maximum(least - np.diag(covariance), 0.0), 0.0))


def influence(maximum: Maximum, settings: Estimation) -> Floats:
    """How far each person pulls the optimiser's x, (people, free parameters). Copies of one add up in squares."""
    scores = maximum.scores() / np.sqrt(copies_of(maximum.sample.person_weights, settings))[:, None]
    cluster = person_clusters(maximum.sample)
    summed = np.zeros((cluster.max() + 1, scores.shape[1]))
    np.add.at(summed, cluster, scores)
    return summed @ maximum.curvature.covariance()


def person_clusters(sample: Sample) -> Ints:
    """A number for each fitted person of each dataset, equal where the ids are."""
    return ranks(pl.concat(sample.datasets[name].fitted_ids for name in sample.fitted)).to_numpy()


def _jacobian(maximum: Maximum) -> Floats:
    """d natural parameters / d the optimiser's x."""
    problem = maximum.problem
    return maximum.model.parameters.jacobian(maximum.theta)[:, problem.free] * problem.units
