"""Several fits side by side: estimates on a common scale, tests of nested models, criteria and forecasts."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cpc.errors import InputError, suggest
from cpc.estimation.inference.delta import delta_method
from cpc.estimation.results.fit import Fit, current_spec
from cpc.estimation.selection.restrictions import same_choices
from cpc.forecast.result import Result
from cpc.forecast.validation.nested_tests import nested_tests
from cpc.forecast.validation.validate import validate
from cpc.io.atomic_write import Content
from cpc.model.derived import population_moments
from cpc.model.parameters.labels import deviation_name
from cpc.model.protocols import Formula
from cpc.progress import SILENT, Progress

_ESTIMATES = pl.Schema({"run": pl.String, "name": pl.String, "estimate": pl.Float64, "std_error": pl.Float64})
_TESTS = pl.Schema(
    {
        "restricted": pl.String,
        "general": pl.String,
        "statistic": pl.Float64,
        "df": pl.Int64,
        "p_value": pl.Float64,
        "test": pl.String,
    }
)
_CRITERIA = {
    "converged",
    "log_likelihood",
    "simulation_error",
    "n_parameters",
    "n_people",
    "n_choices",
    "aic",
    "bic",
    "caic",
}


@dataclass(frozen=True, kw_only=True)
class Comparison(Result):
    """The result of `compare`: criteria, estimates, tests and forecasts of several fits."""

    runs: pl.DataFrame
    """Criteria compare only between runs with the same `sample` number."""
    per: str | None
    estimates: pl.DataFrame
    tests: pl.DataFrame
    cells: pl.DataFrame

    def _fields(self) -> dict[str, Any]:
        return {"per": self.per} | {
            name: getattr(self, name).to_dicts() for name in ("runs", "estimates", "tests", "cells")
        }

    def _files(self) -> dict[str, Content]:
        cells = self.cells.drop("incidence", strict=False)
        tables = {"runs": self.runs, "estimates": self.estimates, "tests": self.tests, "cells": cells}
        contents: dict[str, Content] = {f"{name}.csv": table if table.width else None for name, table in tables.items()}
        return contents | {"comparison.json": self.to_dict()}


def compare(
    fits: Mapping[str, Fit], *, per: str | None = None, threads: int | None = None, progress: Progress = SILENT
) -> Comparison:
    """Compare named fits. Estimates are in the target's utility, or in multiples of the coefficient `per`."""
    if len(fits) < 2:
        raise InputError("Name at least two different runs to compare.")
    warnings = [
        f"'{name}' did not converge, so its figures cannot be relied on."
        for name, fit in fits.items()
        if fit.converged is False
    ]
    warnings += [
        f"'{name}' has no standard errors, because its draws.parquet is missing or changed."
        for name, fit in fits.items()
        if fit.summary.sampling and fit.draws is None
    ]
    samples = [next(i for i, other in enumerate(fits.values()) if same_choices(fit, other)) for fit in fits.values()]
    if len(set(samples)) > 1:
        warnings.append("Log-likelihoods, AIC and BIC compare only between runs fitted to the same sample.")
    if len({fit.basis.merges_units for fit in fits.values()}) > 1:
        warnings.append(
            "The probit counts an occasion's several units as one event, so its sample is another. "
            "Compare forecasts by the log-likelihood given history, the hit rate or the RMSE."
        )
    runs = [
        {"run": name, "sample": sorted(set(samples)).index(sample) + 1} | fit.summary.model_dump(include=_CRITERIA)
        for (name, fit), sample in zip(fits.items(), samples, strict=True)
    ]
    estimates = [
        {"run": run, "name": name} | delta_method(formula, fit.summary.parameters, fit.covariance).model_dump()
        for run, fit in fits.items()
        for name, formula in _in_the_target(run, fit, per).items()
    ]
    reasons = [f"'{name}': {fit.summary.criteria_reason}" for name, fit in fits.items() if fit.summary.criteria_reason]
    tests = nested_tests(fits)
    warnings += tests.warnings
    return Comparison(
        runs=pl.DataFrame(runs).cast({pl.Null: pl.Float64}).cast({"converged": pl.Boolean}),
        per=per,
        estimates=pl.DataFrame(estimates, schema=_ESTIMATES),
        tests=pl.DataFrame(tests.rows, schema=_TESTS, orient="row"),
        cells=_forecasts(fits, warnings, threads, progress),
        warnings=warnings,
        notes=[*reasons, *tests.notes],
        trustworthy=all(fit.converged is not False for fit in fits.values()),
    )


def _in_the_target(run: str, fit: Fit, per: str | None) -> dict[str, Formula]:
    """Each coefficient's mean and deviation in the target dataset, at the covariates' origin."""
    model, target, coefficients = fit.model, fit.spec.target_name, fit.model.utility.coefficients
    if per is not None and per not in coefficients:
        raise InputError(f"--per: '{run}' has no coefficient '{per}'. {suggest(per, coefficients)}")

    def moments(name: str, values: Mapping[str, float]) -> tuple[float, float]:
        return population_moments(model, values, target, name)

    def formula(name: str, moment: int) -> Formula:
        return lambda values: np.divide(moments(name, values)[moment], abs(moments(per, values)[0]) if per else 1.0)

    def varies(name: str) -> bool:
        tastes = {model.parameter_of[name], *([fit.spec.wtp_space or name] * (model.parameter_of[name] != name))}
        return model.tastes.n_segments > 1 or any(deviation_name(own) in fit.labels for own in tastes)

    varying = [*filter(varies, coefficients)]
    return {name: formula(name, 0) for name in coefficients} | {
        deviation_name(name): formula(name, 1) for name in varying
    }


def _forecasts(fits: Mapping[str, Fit], warnings: list[str], threads: int | None, progress: Progress) -> pl.DataFrame:
    """Each target's cells, scored afresh so that none is out of date."""
    tables, runs_with = [], defaultdict(list)
    for name, fit in fits.items():
        try:
            scored = validate(fit, current_spec(fit), only_target=True, threads=threads, progress=progress)
        except InputError as error:
            warnings.append(f"'{name}' has no forecast figures. {error}")
            continue
        tables.append(scored.cells.select(pl.lit(name).alias("run"), pl.all()))
        for warning in scored.warnings:
            runs_with[warning].append(name)
    warnings += [f"{', '.join(names)}: {warning}" for warning, names in runs_with.items()]
    return pl.concat(tables) if tables else pl.DataFrame()
