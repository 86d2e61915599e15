"""Purchase incidence in two steps: which product, and then whether to buy, given the first step's estimates."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from cpc.estimation.inference.information import Curvature
from cpc.estimation.likelihood import Likelihood
from cpc.estimation.optimize.maximize import Maximum, maximise
from cpc.estimation.optimize.problem import Problem
from cpc.estimation.optimize.warm_starts import find_maxima
from cpc.estimation.starting_values import starting_values
from cpc.model.build import build_graph, with_segments
from cpc.model.model import Graph
from cpc.model.parameters.names import split_segment
from cpc.parallel.workers import Workers
from cpc.spec.schema import Spec


def sequential_maxima(graph: Graph, spec: Spec, workers: Workers) -> list[Maximum]:
    """With one segment, two, and so on up to the graph's own."""
    lower = spec.without(lambda name: name.startswith("buy("), incidence=None)
    firsts = find_maxima(build_graph(lower, sample=graph), lower, workers)
    return [_second_step(first, graph, with_segments(spec, count)) for count, first in enumerate(firsts, 1)]


def _is_of_buying(name: str) -> bool:
    return split_segment(name)[1].startswith("buy(")


def _second_step(first: Maximum, sample: Graph, spec: Spec) -> Maximum:
    graph = build_graph(spec, sample=sample)
    upper, theta = np.array([*map(_is_of_buying, graph.parameters.names)]), starting_values(graph.parameters, spec)
    theta[~upper] = first.theta
    free, likelihood = graph.parameters.free(spec.fixed), Likelihood.at(theta, graph, first.problem.likelihood.workers)
    second = maximise(Problem(likelihood, theta, free & upper), spec.estimation.model_copy(update={"starts": 1}))

    # The information whose inverse is the two-step covariance, and the scores that go with it in a sandwich.
    problem, later = Problem(likelihood, second.theta, free), upper[free]
    x, order = problem.x(second.theta), np.argsort(np.argsort(later, kind="stable"))
    cross = problem.information(x, second.draws)[np.ix_(later, ~later)]
    mixing = np.eye(len(x))
    mixing[(~later).sum() :, : (~later).sum()] = second.curvature.covariance() @ cross
    information = mixing.T @ block_diag(first.curvature.matrix, second.curvature.matrix) @ mixing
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
