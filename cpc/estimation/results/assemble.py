"""Estimates to a `Fit`: the log-likelihood on fresh draws, the criteria, and what is derived."""

import math
from dataclasses import replace

import numpy as np

from cpc.arrays import Floats
from cpc.errors import InputError
from cpc.estimation.block import Block
from cpc.estimation.data_checks import data_notes, data_warnings
from cpc.estimation.inference.covariance import person_clusters
from cpc.estimation.inference.delta import delta_method
from cpc.estimation.likelihood import Likelihood
from cpc.estimation.maximum_likelihood import Estimates
from cpc.estimation.optimize.maximize import PLAIN_DRAWS
from cpc.estimation.results.derived import derived_quantities, rule_warnings
from cpc.estimation.results.fingerprint import record_of
from cpc.estimation.results.fit import Fit
from cpc.estimation.results.importance import importance
from cpc.estimation.results.individuals import people_table
from cpc.estimation.results.part_worths import part_worths
from cpc.estimation.results.price_sign import price_sign_warnings
from cpc.estimation.results.profiles import profiles
from cpc.estimation.results.records import (
    Covariance,
    DatasetFit,
    IncidenceFit,
    Parameter,
    Segmentation,
    Selection,
    Summary,
)
from cpc.estimation.selection.criteria import criteria
from cpc.model.model import Graph
from cpc.model.protocols import Draws
from cpc.model.tastes.integration.integral import Integral, integrate
from cpc.parallel.workers import Workers
from cpc.spec.schema import Spec

_DRAWS, _STREAM = 512, 10


def assemble_fit(spec: Spec, found: Estimates, workers: Workers, selection: Selection | None = None) -> Fit:
    graph = found.graph
    workers.progress.status("Computing the log-likelihood")
    likelihood = Likelihood.at(found.theta, graph, workers)
    by_dataset, integration_warnings = _log_likelihoods(likelihood, found.theta, spec)
    total = sum(by_dataset.values(), Integral())
    if not math.isfinite(total.value):
        raise InputError(
            "The log-likelihood is not finite at these parameters: some choice is impossible under them. Check them."
        )
    datasets = {}
    for name, integral in by_dataset.items():
        dataset = graph.datasets[name]
        datasets[name] = DatasetFit(log_likelihood=integral.value, **dataset.counts(dataset.estimation_sample))
    names, parameters = graph.parameters.names, _parameters(graph, found)
    covariance = None if found.covariance is None else Covariance(names=names, matrix=found.covariance.tolist())
    membership = likelihood.membership(found.theta)
    worths = part_worths(graph, spec, membership, parameters, covariance)
    summary = Summary(
        converged=found.converged,
        simulation_error=total.error,
        n_people=int(person_clusters(graph).max()) + 1,
        n_choices=graph.n_choices,
        **criteria(graph, total.value, found.fixed, spec.estimation),
        datasets=datasets,
        parameters=parameters,
        derived={name: delta_method(f, parameters, covariance) for name, f in derived_quantities(graph, spec).items()},
        selection=selection,
        segments=_segmentation(spec, found, membership),
        part_worths=worths,
        importance=importance(graph, spec, membership, parameters, worths),
        incidence=_levels(likelihood, found.theta, spec, total.value),
        method=found.method,
        notes=data_notes(graph),
        warnings=[
            *data_warnings(graph, spec),
            *found.warnings,
            *rule_warnings(graph, parameters),
            *price_sign_warnings(graph, found.theta),
            *integration_warnings,
        ],
    )
    sections = dict(zip(names, graph.parameters.sections, strict=True))
    return Fit(spec, summary, record_of(graph), covariance, sections, people_table(likelihood, found.theta, membership))


def _levels(likelihood: Likelihood, theta: Floats, spec: Spec, total: float) -> IncidenceFit | None:
    if spec.incidence is None:
        return None
    graph = likelihood.graph
    trip_arrays = [choices.trip_arrays for choices in graph.fitted.values() if choices.trip_arrays]
    lower = replace(graph, fitted={name: replace(choices, trip_arrays=None) for name, choices in graph.fitted.items()})
    of_products = Likelihood.at(theta, lower, likelihood.workers).with_gradient(theta, Draws(1))[0]
    return IncidenceFit(
        method=spec.incidence.method,
        log_likelihood=total - of_products,
        product_log_likelihood=of_products,
        n_trips=sum(len(part.weight) for part in trip_arrays),
        n_opportunities=sum(len(part.inventory) for part in trip_arrays),
    )


def _segmentation(spec: Spec, found: Estimates, membership: Floats) -> Segmentation | None:
    if max(spec.segments.count) == 1:
        return None
    return Segmentation(
        count=found.graph.tastes.n_segments,
        criterion=spec.segments.criterion,
        fits=found.segment_fits,
        profiles=profiles(found.graph, found.graph.parameters.named(found.theta), membership),
    )


def _parameters(graph: Graph, found: Estimates) -> dict[str, Parameter]:
    natural, parameters = graph.parameters.natural(found.theta), {}
    for index, name in enumerate(graph.parameters.names):
        boundary, fixed = name in found.boundary, name in found.fixed
        error = (
            None
            if found.covariance is None or boundary or fixed
            else math.sqrt(max(found.covariance[index, index], 0.0))
        )
        parameters[name] = Parameter(
            estimate=found.fixed.get(name, natural[index]), std_error=error, boundary=boundary, fixed=fixed
        )
    return parameters


def _log_likelihoods(likelihood: Likelihood, theta: Floats, spec: Spec) -> tuple[dict[str, Integral], list[str]]:
    def by_dataset(least: Draws | None, variance_each: float) -> dict[str, Integral]:
        names = list(likelihood.graph.fitted)
        sums = likelihood.total(_integral, theta, names=names, least=least, variance_each=variance_each)
        return {name: Integral(*row) for name, row in zip(names, sums.tolist(), strict=True)}

    if not likelihood.graph.simulated:
        return by_dataset(None, 0.0), []
    variance_each = likelihood.graph.schedule.variance_each
    draws, plain = spec.estimation.draws, spec.estimation.integration == "plain"
    accurate = by_dataset(Draws(_DRAWS if plain else max(_DRAWS, draws or 0), _STREAM), variance_each)
    total = sum(accurate.values(), Integral())
    if plain:
        asked = by_dataset(Draws(draws or PLAIN_DRAWS, _STREAM, plain=True), math.inf)
        warning = (
            f"Plain draws miss these people's tastes: by adaptive integration the log-likelihood is {total.value:,.1f}."
        )
        return asked, [warning] if abs(sum(asked.values(), Integral()).value - total.value) > 1 else []
    warning = f"The log-likelihood has a simulation error of {total.error:.1f}, even with the most draws."
    return accurate, [warning] if total.variance > max(
        1.0, 4 * variance_each * float(np.sum(likelihood.weights**2))
    ) else []


def _integral(block: Block, values: Floats, names: list[str], least: Draws | None, variance_each: float) -> Floats:
    """A row for each dataset, with the value and its variance."""
    found = integrate(block.posterior, block.inputs(values), block.people.weights, least, variance_each)
    sums = np.zeros((len(names), 2))
    sums[names.index(block.people.dataset)] = found.value, found.variance
    return sums
