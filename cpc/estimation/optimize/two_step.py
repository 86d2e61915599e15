"""Purchase incidence in two steps: which product, and then whether to buy, given the first step's estimates.

The second step's covariance is equation 19 of docs/methods/estimation.md.
"""

from dataclasses import replace

import numpy as np
import scipy

from cpc.estimation.inference.information import Curvature
from cpc.estimation.likelihood import Likelihood
from cpc.estimation.optimize.maximize import Maximum, maximise
from cpc.estimation.optimize.problem import Problem
from cpc.estimation.optimize.warm_starts import find_maxima
from cpc.estimation.sample import Sample
from cpc.estimation.starting_values import starting_values
from cpc.model.model import Model
from cpc.model.parameters.labels import Label
from cpc.parallel.workers import Workers
from cpc.spec.schema import Spec


def sequential_maxima(model: Model, sample: Sample, spec: Spec, workers: Workers) -> list[Maximum]:
    """Return the two-step estimates with one segment, with two, and so on up to the model's own count."""
    lower = spec.without({name for label in _of_buying(model) for name in (label.name, label.plain)}, incidence=None)
    of_products = sample.without_trips()
    firsts = find_maxima(of_products.model(lower), of_products, lower, workers)
    return [_second_step(first, sample, spec.with_segments(count)) for count, first in enumerate(firsts, 1)]


def _of_buying(model: Model) -> list[Label]:
    own = model.rule.incidence.group.names if model.rule.incidence else []
    return [label for label in model.parameters.labels.values() if label.plain in own]


def _second_step(first: Maximum, sample: Sample, spec: Spec) -> Maximum:
    model = sample.model(spec)
    upper = np.isin(model.parameters.names, [label.name for label in _of_buying(model)])
    theta, free = starting_values(model.parameters, spec), model.parameters.free(spec.fixed)
    theta[~upper] = first.theta
    likelihood = Likelihood.at(theta, model, sample, first.problem.likelihood.workers)
    second = maximise(Problem(likelihood, theta, free & upper), spec.estimation.model_copy(update={"starts": 1}))

    # The information whose inverse is the two-step covariance, and the scores that go with it in a sandwich.
    problem, later = Problem(likelihood, second.theta, free), upper[free]
    x, order = problem.x(second.theta), np.argsort(np.argsort(later, kind="stable"))
    cross = problem.information(x, second.draws)[np.ix_(later, ~later)]
    mixing = np.eye(len(x))
    mixing[(~later).sum() :, : (~later).sum()] = second.curvature.covariance() @ cross
    information = mixing.T @ scipy.linalg.block_diag(first.curvature.matrix, second.curvature.matrix) @ mixing
    curvature = Curvature.of(information[np.ix_(order, order)], first.curvature.flatness)
    return replace(
        first,
        problem=problem,
        point=replace(second.point, x=x, gradient=np.zeros(len(x)), inverse=curvature.uphill_inverse()),
        curvature=curvature,
        failure=first.failure or second.failure,
        iterations=first.iterations + second.iterations,
        own_scores=(np.hstack([first.scores(), second.scores()]) @ mixing)[:, order],
    )
