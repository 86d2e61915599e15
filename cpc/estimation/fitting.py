"""One model's maximum-likelihood estimates, with their covariance."""

from dataclasses import dataclass, field

import numpy as np

from cpc.arrays import Floats
from cpc.errors import listing
from cpc.estimation.bootstrap import bootstrap_covariance
from cpc.estimation.fit import Method
from cpc.estimation.problem import Problem
from cpc.estimation.search import Maximum, maximise
from cpc.estimation.uncertainty import hessian_covariance, measure_flatness, robust_covariance
from cpc.estimation.values import starting_values
from cpc.model.graph import Graph
from cpc.model.identify import check_identification
from cpc.model.likelihood import Likelihood
from cpc.model.workers import Workers
from cpc.spec.schema import Spec

_AT_A_LIMIT = 1 - 1e-4


@dataclass(frozen=True)
class Estimates:
    theta: Floats
    converged: bool | None
    method: Method
    fixed: dict[str, float]
    warnings: list[str]
    covariance: Floats | None = None
    """On the natural scale, with zeros for what is fixed or on the boundary."""
    boundary: list[str] = field(default_factory=list)


def find_maximum(graph: Graph, spec: Spec, workers: Workers) -> Maximum:
    theta = starting_values(graph.parameters, spec)
    workers.progress.status("Starting")
    problem = Problem(Likelihood.at(theta, graph, workers), theta, ~graph.parameters.among(spec.fixed))
    return maximise(problem, spec.estimation)


def fit_graph(graph: Graph, spec: Spec, workers: Workers) -> Estimates:
    starting_values(graph.parameters, spec)
    warnings = check_identification(graph, spec)
    for warning in warnings:
        workers.progress.warning(warning)
    maximum = find_maximum(graph, spec, workers)
    theta, failure, flatness = (maximum.problem.theta(maximum.point.x), maximum.failure, measure_flatness(maximum))
    names = np.array(graph.parameters.names)
    if flatness.flat.any() and not failure and not flatness.runs_off:
        flat = listing(names[flatness.flat])
        failure = f"the log-likelihood is flat in {flat}, so the data do not identify that. Fix or remove it"
    method = Method(
        errors=None if failure else spec.estimation.errors,
        draws=maximum.draws.count if graph.tastes.simulated else None,
        iterations=maximum.iterations,
        starts=maximum.start_values,
    )
    if failure:
        warnings.append(f"The fit did not converge: {failure}. It has no standard errors; do not rely on it.")
        return Estimates(theta, False, method, spec.fixed, warnings)

    if flatness.flat.any():
        warnings.append(
            f"On the boundary, with no finite estimate and no standard error: {listing(names[flatness.flat])}."
        )
    at_limit = (
        np.char.startswith(names, "corr(")
        & (np.abs(graph.parameters.natural(theta)) > _AT_A_LIMIT)
        & maximum.problem.free
    )
    if at_limit.any():
        warnings.append(f"On the boundary, at 1 or -1, with no standard error: {listing(names[at_limit])}.")
    covariance, more_warnings = _covariance(maximum, spec)
    boundary = flatness.flat | at_limit
    if covariance is not None:
        covariance = covariance * np.outer(*[maximum.problem.free & ~boundary] * 2)
    return Estimates(theta, True, method, spec.fixed, warnings + more_warnings, covariance, names[boundary].tolist())


def _covariance(maximum: Maximum, spec: Spec) -> tuple[Floats | None, list[str]]:
    if spec.estimation.errors == "bootstrap":
        return bootstrap_covariance(maximum, spec.estimation)
    return (robust_covariance if spec.estimation.errors == "robust" else hessian_covariance)(maximum), []
