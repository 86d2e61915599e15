"""From a model and its sample, through the chains, to a `Fit`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from cpc.errors import listing
from cpc.estimation.bayes.diagnostics import LEAST_ESS, MOST_RHAT, Diagnostics
from cpc.estimation.bayes.posterior import Posterior
from cpc.estimation.bayes.sampler import Chains, Sampler
from cpc.estimation.bayes.utilities import zero_centred
from cpc.estimation.identification import check_identification
from cpc.estimation.results.draws import checksum_of, covariance_of, draws_table, spread_evenly
from cpc.estimation.results.findings import Findings, fit_from
from cpc.estimation.results.fit import Fit
from cpc.estimation.results.individuals import table_of_means
from cpc.estimation.results.records import DatasetFit, DrawnParameter, Method, Parameter, Quantity, Sampling
from cpc.estimation.sample import Sample
from cpc.estimation.starting_values import starting_values
from cpc.model.model import Model
from cpc.model.parameters.labels import Kind
from cpc.model.protocols import Formula
from cpc.parallel.workers import Workers
from cpc.spec.schema import Spec

_FOR_DERIVED = 400
_NARROWED = 0.5
"""The most of the prior's deviation that a coefficient keeps without a warning."""
_NO_MAXIMUM = (
    "Bayes maximises no likelihood, so the log-likelihood, AIC, BIC and CAIC are null. Compare models by their "
    "forecasts of held-out choices."
)


def fit_by_sampling(model: Model, sample: Sample, spec: Spec, workers: Workers) -> Fit:
    """Draw from the posterior until the chains converge, or until `estimation.max_iterations`."""
    theta, warnings = starting_values(model.parameters, spec), check_identification(model, sample, spec)
    for warning in warnings:
        workers.progress.warning(warning)
    if workers.site is not workers.threads:
        workers.progress.note("The chains run on this machine, as each of their steps is too short for a cluster.")
    posterior = Posterior.of(model, sample, spec, theta, workers)
    chains, fixed = Sampler(posterior, spec.estimation).run(theta), model.parameters.all_fixed(spec.fixed)
    for name, value in fixed.items():
        chains.draws[model.parameters.names.index(name)] = value
    draws, parameters = draws_table(chains.draws, model.parameters.names), _parameters(model, chains, fixed)
    is_converged, everyone = chains.diagnostics.shortfall <= 1, np.ones((posterior.n_rows, 1))
    sampling = Sampling(
        chains=chains.draws.shape[1],
        iterations=chains.draws.shape[2],
        warm_up=chains.n_discarded,
        acceptance=chains.acceptance,
        rhat=chains.diagnostics.rhat.max(),
        ess=chains.diagnostics.ess.min(),
        root_likelihood=np.exp(chains.fits.sum() / sample.person_units.sum()),
        checksum=checksum_of(draws),
    )
    counts = {name: sample.datasets[name].counts(sample.datasets[name].estimation_sample) for name in sample.fitted}
    iterations = sampling.warm_up + sampling.iterations
    figures = dict.fromkeys(("log_likelihood", "simulation_error", "aic", "bic", "caic", "selection", "segments")) | {
        "converged": is_converged,
        "n_parameters": model.parameters.count(fixed),
        "criteria_reason": _NO_MAXIMUM,
        "datasets": {name: DatasetFit(log_likelihood=None, **own) for name, own in counts.items()},
        "shocks_reason": "the test needs a fit by maximum likelihood",
        "method": Method(errors="posterior", draws=None, iterations=iterations, starts=[], reached_best=0, dropped=0),
        "sampling": sampling,
    }
    people = table_of_means(model, sample, chains.coefficients, everyone)
    if is_converged:
        warnings += _left_to_the_prior(posterior, parameters)
    else:
        warnings.append(_failure(parameters, chains.diagnostics, iterations))
    findings = Findings(
        theta=model.parameters.vector({name: own.estimate for name, own in parameters.items()}),
        parameters=parameters,
        covariance=covariance_of(draws),
        measure=partial(_over_draws, spread_evenly(draws, _FOR_DERIVED)),
        membership=everyone,
        people=people,
        figures=figures,
        warnings=warnings,
    )
    return replace(
        fit_from(spec, model, sample, findings), draws=draws, utilities=zero_centred(model, sample, people, chains)
    )


def _parameters(model: Model, chains: Chains, fixed: dict[str, float]) -> dict[str, Parameter]:
    pooled, found = chains.draws.reshape(len(chains.draws), -1), chains.diagnostics
    lower, upper = np.quantile(pooled, [0.025, 0.975], axis=1)
    figures = {"std_error": pooled.std(axis=1, ddof=1), "lower_95": lower, "upper_95": upper}
    diagnostics, parameters = zip(found.rhat, found.ess, found.ess_tail, strict=True), dict[str, Parameter]()
    for p, name in enumerate(model.parameters.names):
        own: dict[str, Any] = {key: None if name in fixed else values[p] for key, values in figures.items()}
        own |= zip(("rhat", "ess", "ess_tail"), [None] * 3 if name in fixed else next(diagnostics), strict=True)
        parameters[name] = DrawnParameter(
            estimate=fixed.get(name, pooled[p].mean()), boundary=False, fixed=name in fixed, **own
        )
    return parameters


def _over_draws(draws: pl.DataFrame, formula: Formula) -> Quantity:
    with np.errstate(all="ignore"):
        values = np.array([formula(row) for row in draws.iter_rows(named=True)])
        if not np.isfinite(deviation := values.std(ddof=1)):
            return Quantity(estimate=None, std_error=None)
    return Quantity(estimate=values.mean(), std_error=deviation if np.ptp(values) else None)


def _left_to_the_prior(posterior: Posterior, parameters: dict[str, Parameter]) -> list[str]:
    """Warn of the coefficients that the data have hardly narrowed."""
    labels, widths = posterior.model.parameters.labels, posterior.normal.deviations(len(parameters))
    names = [
        name
        for (name, own), width in zip(parameters.items(), widths, strict=True)
        if labels[name].kind is Kind.COEFFICIENT and (own.std_error or 0.0) > _NARROWED * width > 0
    ]
    warning = (
        f"Do not rely on {listing(names)}, which the prior does much to set. If a number in the utility is far from "
        "zero for every product, as a year is, subtract a typical value from it under `variables`. Otherwise the data "
        "say too little, so merge, remove or fix what is named."
    )
    return [warning] if names else []


def _failure(parameters: dict[str, Parameter], found: Diagnostics, iterations: int) -> str:
    free, sizes = [name for name, own in parameters.items() if not own.fixed], np.minimum(found.ess, found.ess_tail)
    worst = np.argsort(-found.shortfalls, kind="stable")[:3]
    names = listing(f"{free[p]} (R-hat {found.rhat[p]:.3f}, effective sample size {sizes[p]:,.0f})" for p in worst)
    return (
        f"The chains did not converge in {iterations:,} iterations, so do not rely on this fit. R-hat must be at most "
        f"{MOST_RHAT}, and effective sample sizes at least {LEAST_ESS:.0f}. The worst are {names}. Raise "
        "`estimation.max_iterations`, or remove or fix what the data hardly identify."
    )
