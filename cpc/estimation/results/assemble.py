"""Maximum-likelihood estimates to a `Fit`: the log-likelihood on fresh draws, and the criteria."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from cpc.arrays import Floats
from cpc.errors import InputError
from cpc.estimation.block import Block
from cpc.estimation.inference.delta import delta_method
from cpc.estimation.inference.shocks import look_for_shocks
from cpc.estimation.likelihood import Likelihood
from cpc.estimation.maximum_likelihood import Estimates
from cpc.estimation.optimize.maximize import PLAIN_DRAWS
from cpc.estimation.results.findings import Findings, fit_from
from cpc.estimation.results.fit import Fit
from cpc.estimation.results.individuals import people_table
from cpc.estimation.results.profiles import profiles
from cpc.estimation.results.records import (
    Covariance,
    DatasetFit,
    IncidenceFit,
    Parameter,
    Segmentation,
    Selection,
)
from cpc.estimation.selection.criteria import criteria
from cpc.model.integral import Integral, integrate
from cpc.model.model import Model
from cpc.model.protocols import Draws
from cpc.parallel.workers import Workers
from cpc.spec.schema import Spec

_DRAWS, _STREAM = 512, 10


def assemble_fit(spec: Spec, found: Estimates, workers: Workers, selection: Selection | None = None) -> Fit:
    """Compute all that a fit reports at these estimates."""
    model, sample = found.model, found.sample
    workers.progress.status("Computing the log-likelihood")
    likelihood = Likelihood.at(found.theta, model, sample, workers)
    by_dataset, integration_warnings = _log_likelihoods(likelihood, found.theta, spec)
    total = sum(by_dataset.values(), Integral())
    if not math.isfinite(total.value):
        raise InputError(
            "The log-likelihood is not finite at these parameters: some choice is impossible under them. Check them."
        )
    if model.shared:  # Each dataset's part is its own, but the last that shares people has what the others leave.
        apart = _log_likelihoods(
            Likelihood.at(found.theta, replace(model, shared=None), sample, workers), found.theta, spec
        )[0]
        others = sum(own.value for name, own in apart.items() if name != model.shared.datasets[-1])
        by_dataset = apart | {model.shared.datasets[-1]: Integral(total.value - others)}
    datasets = {}
    for name, integral in by_dataset.items():
        dataset = sample.datasets[name]
        datasets[name] = DatasetFit(log_likelihood=integral.value, **dataset.counts(dataset.estimation_sample))
    names, parameters = model.parameters.names, _parameters(model, found)
    covariance = None if found.covariance is None else Covariance(names=names, matrix=found.covariance.tolist())
    membership = likelihood.membership(found.theta)
    free = model.parameters.free(found.fixed)
    shocks, shocks_reason = look_for_shocks(likelihood, found.theta, free, spec.estimation, converged=found.converged)
    figures = criteria(model, sample, total.value, found.fixed, spec.estimation) | {
        "converged": found.converged,
        "simulation_error": total.error,
        "datasets": datasets,
        "selection": selection,
        "segments": _segmentation(spec, found, membership),
        "incidence": _levels(likelihood, found.theta, spec, total.value),
        "shocks": shocks,
        "shocks_reason": shocks_reason,
        "method": found.method,
    }
    findings = Findings(
        theta=found.theta,
        parameters=parameters,
        covariance=covariance,
        measure=partial(delta_method, parameters=parameters, covariance=covariance),
        membership=membership,
        people=people_table(likelihood, membership),
        figures=figures,
        warnings=[*found.warnings, *integration_warnings],
    )
    return fit_from(spec, model, sample, findings)


def _levels(likelihood: Likelihood, theta: Floats, spec: Spec, total: float) -> IncidenceFit | None:
    if spec.incidence is None:
        return None
    model, sample = likelihood.model, likelihood.sample
    trip_arrays = [choices.trip_arrays for choices in sample.fitted.values() if choices.trip_arrays]
    lower = Likelihood.at(theta, model, sample.without_trips(), likelihood.workers)
    of_products = sum(_log_likelihoods(lower, theta, spec)[0].values(), Integral()).value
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
        count=found.model.tastes.n_segments,
        criterion=spec.segments.criterion,
        fits=found.segment_fits,
        profiles=profiles(found.model, found.sample, found.model.parameters.named(found.theta), membership),
    )


def _parameters(model: Model, found: Estimates) -> dict[str, Parameter]:
    natural, parameters = model.parameters.natural(found.theta), {}
    for index, name in enumerate(model.parameters.names):
        boundary, fixed = name in found.boundary, name in found.fixed
        error = (
            None
            if found.covariance is None or boundary or fixed
            else math.sqrt(max(found.covariance[index, index], 0.0))
        )
        parameters[name] = Parameter(
            estimate=found.fixed.get(name, natural[index]), std_error=error, boundary=boundary, fixed=fixed
        ).within(model.parameters.labels[name].limits)
    return parameters


def _log_likelihoods(likelihood: Likelihood, theta: Floats, spec: Spec) -> tuple[dict[str, Integral], list[str]]:
    def by_dataset(least: Draws | None, variance_each: float) -> dict[str, Integral]:
        names = list(likelihood.sample.fitted)
        sums = likelihood.total(_integral, theta, names=names, least=least, variance_each=variance_each)
        return {name: Integral(*row) for name, row in zip(names, sums.tolist(), strict=True)}

    if not likelihood.model.simulated:
        return by_dataset(None, 0.0), []
    variance_each = likelihood.model.schedule.variance_each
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
    sums[0 if block.people.shared else names.index(block.people.dataset)] = found.value, found.variance
    return sums
