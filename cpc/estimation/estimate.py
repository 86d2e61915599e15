"""From a spec to a fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cpc.arrays import Bools, Floats
from cpc.data.columns import UNITS
from cpc.errors import InputError, listing
from cpc.estimation.basis import basis_of
from cpc.estimation.fit import Covariance, DatasetFit, Fit, Method, Parameter, Summary
from cpc.estimation.people import part_worths
from cpc.estimation.problem import Problem
from cpc.estimation.search import PLAIN_DRAWS, maximise
from cpc.estimation.uncertainty import (
    hessian_covariance,
    measure_uncertainty,
    person_clusters,
    robust_covariance,
)
from cpc.estimation.values import evaluation_point, starting_values
from cpc.model.build import build_graph
from cpc.model.check import data_notes, data_warnings
from cpc.model.graph import Graph
from cpc.model.identify import check_identification
from cpc.model.integral import Integral, integrate
from cpc.model.likelihood import Block, Likelihood
from cpc.model.nodes import Draws
from cpc.model.workers import Workers, working
from cpc.progress import SILENT, Progress
from cpc.spec.schema import Spec

_REPORTING_DRAWS = 512
_VARIANCE_EACH = 8e-5
"""The simulation variance allowed in a person's reported log-likelihood: a deviation under 0.3 for 1,000 people."""


@dataclass(frozen=True)
class _Estimates:
    theta: Floats
    converged: bool | None
    method: Method
    covariance: Floats | None = None
    boundary: Bools | None = None
    warnings: list[str] = field(default_factory=list)


def estimate(
    spec: Spec,
    *,
    at: Mapping[str, float] | None = None,
    threads: int | None = None,
    progress: Progress = SILENT,
) -> Fit:
    """Fit the spec's model by maximum likelihood, or with `at`, evaluate it at those parameters."""
    with spec.locating(), working(threads, progress) as workers:
        progress.status("Reading the data")
        graph = build_graph(spec)
        if at is None:
            found = _fitted(graph, spec, workers)
        else:
            theta = evaluation_point(graph.parameters, spec, at)
            reason = "The parameters were given, not fitted, so there are no standard errors or intervals."
            found = _Estimates(
                theta, None, Method(errors=None, draws=None, iterations=0, starts=[]), warnings=[reason]
            )
        return _assembled(graph, spec, found, workers)


def _fitted(graph: Graph, spec: Spec, workers: Workers) -> _Estimates:
    theta = starting_values(graph.parameters, spec)
    warnings = check_identification(graph, spec)
    for warning in warnings:
        workers.progress.warning(warning)
    workers.progress.status("Starting")
    problem = Problem(Likelihood.at(theta, graph, workers), theta, ~graph.parameters.among(spec.fixed))
    maximum = maximise(problem, spec.estimation)
    theta, failure = problem.theta(maximum.point.x), maximum.failure
    covariance = {"hessian": hessian_covariance, "robust": robust_covariance}[spec.estimation.errors](maximum)
    uncertainty = measure_uncertainty(maximum, covariance)
    flat = listing(np.array(graph.parameters.names)[uncertainty.flat])
    if flat and not failure and not uncertainty.runs_off:
        failure = f"the log-likelihood is flat in {flat}, so the data do not identify them. Fix or remove one"
    draws = maximum.draws.count if graph.tastes.simulated else None
    errors = None if failure else spec.estimation.errors
    method = Method(errors=errors, draws=draws, iterations=maximum.iterations, starts=maximum.start_values)
    if failure:
        warnings.append(f"The fit did not converge: {failure}. It has no standard errors; do not rely on it.")
        return _Estimates(theta, False, method, warnings=warnings)
    if flat:
        warnings.append(f"On the boundary, with no finite estimate and no standard error: {flat}.")
    return _Estimates(theta, True, method, uncertainty.covariance, uncertainty.flat, warnings)


def _assembled(graph: Graph, spec: Spec, found: _Estimates, workers: Workers) -> Fit:
    workers.progress.status("Computing the log-likelihood")
    likelihood = Likelihood.at(found.theta, graph, workers)
    by_dataset, integration_warnings = _log_likelihoods(likelihood, found.theta, spec)
    total = sum(by_dataset.values(), Integral())
    if not math.isfinite(total.value):
        raise InputError("The log-likelihood is not finite at these parameters. Check their sizes.")
    datasets = {
        name: DatasetFit(
            log_likelihood=integral.value,
            n_people=len(graph.datasets[name].fitted_rows),
            n_choices=whole(
                graph.datasets[name].occasions[UNITS][graph.datasets[name].estimation_sample].sum()
            ),
        )
        for name, integral in by_dataset.items()
    }
    parameters = _parameters(graph, spec, found)
    count = sum(not parameter.fixed for parameter in parameters.values())
    n_choices = whole(sum(dataset.n_choices for dataset in datasets.values()))
    bic = -2 * total.value + count * math.log(n_choices)
    summary = Summary(
        converged=found.converged,
        log_likelihood=total.value,
        simulation_error=total.error,
        n_parameters=count,
        n_people=int(person_clusters(graph).max()) + 1,
        n_choices=n_choices,
        aic=-2 * total.value + 2 * count,
        bic=bic,
        caic=bic + count,
        datasets=datasets,
        parameters=parameters,
        derived={},
        method=found.method,
        notes=data_notes(graph),
        warnings=[*data_warnings(graph, spec), *found.warnings, *integration_warnings],
    )
    names = graph.parameters.names
    covariance = (
        None if found.covariance is None else Covariance(names=names, matrix=found.covariance.tolist())
    )
    sections = dict(zip(names, graph.parameters.sections, strict=True))
    return Fit(spec, summary, basis_of(graph), covariance, sections, part_worths(likelihood, found.theta))


def _parameters(graph: Graph, spec: Spec, found: _Estimates) -> dict[str, Parameter]:
    natural, parameters = graph.parameters.natural(found.theta), {}
    for index, name in enumerate(graph.parameters.names):
        boundary, fixed = found.boundary is not None and bool(found.boundary[index]), name in spec.fixed
        error = (
            None
            if found.covariance is None or boundary or fixed
            else math.sqrt(found.covariance[index, index])
        )
        value = spec.fixed.get(name, natural[index])
        parameters[name] = Parameter(estimate=value, std_error=error, boundary=boundary, fixed=fixed)
    return parameters


def _log_likelihoods(
    likelihood: Likelihood, theta: Floats, spec: Spec
) -> tuple[dict[str, Integral], list[str]]:
    def by_dataset(least: Draws | None, variance_each: float) -> dict[str, Integral]:
        def work(block: Block, inputs: Floats) -> Integral:
            return integrate(block.posterior, inputs, block.people.weights, least, variance_each)

        totals = dict.fromkeys(likelihood.graph.fitted, Integral())
        for block, integral in zip(likelihood.blocks, likelihood.each(work, theta), strict=True):
            totals[block.people.dataset] += integral
        return totals

    if not likelihood.graph.tastes.simulated:
        return by_dataset(None, 0.0), []
    settings = spec.estimation
    asked = 0 if settings.integration == "plain" else settings.draws or 0
    accurate = by_dataset(Draws(max(_REPORTING_DRAWS, asked), stream=10), _VARIANCE_EACH)
    total = sum(accurate.values(), Integral())
    if settings.integration == "plain":
        plain = by_dataset(Draws(settings.draws or PLAIN_DRAWS, stream=10, plain=True), math.inf)
        differs = abs(sum(plain.values(), Integral()).value - total.value) > 1
        warning = f"Plain draws miss these people's tastes: by adaptive integration the log-likelihood is {total.value:,.1f}."
        return plain, [warning] * differs
    too_large = total.variance > max(1.0, 4 * _VARIANCE_EACH * float(likelihood.weights @ likelihood.weights))
    return accurate, [
        f"The log-likelihood has a simulation error of {total.error:.1f}, even with the most draws."
    ] * too_large


def whole(count: float) -> int | float:
    """A count of units as an integer, unless some units are fractions."""
    return int(count) if float(count).is_integer() else count
