"""One model's maximum-likelihood estimates, with their covariance."""

from dataclasses import dataclass, field

import numpy as np

from cpc.arrays import Bools, Floats
from cpc.errors import listing
from cpc.estimation.identification import check_identification
from cpc.estimation.inference.bootstrap import bootstrap_covariance
from cpc.estimation.inference.clusters import Groups, group_occasions
from cpc.estimation.inference.covariance import (
    hessian_covariance,
    measure_flatness,
    on_natural_scale,
    robust_covariance,
    with_floor,
)
from cpc.estimation.inference.first_stage import first_stage_covariance
from cpc.estimation.optimize.maximize import Maximum
from cpc.estimation.optimize.two_step import sequential_maxima
from cpc.estimation.optimize.warm_starts import find_maxima
from cpc.estimation.results.records import Method, SegmentFit
from cpc.estimation.sample import Sample
from cpc.estimation.selection.criteria import criteria
from cpc.estimation.selection.degenerate_segments import Degeneracy, find_degeneracy
from cpc.estimation.starting_values import starting_values
from cpc.estimation.weights import errors_of
from cpc.model.model import Model
from cpc.parallel.workers import Workers
from cpc.spec.schema import Spec


@dataclass(frozen=True)
class Estimates:
    """Where a search ended, with the covariance there and the warnings that it gave rise to."""

    model: Model
    sample: Sample
    theta: Floats
    converged: bool | None
    method: Method
    fixed: dict[str, float]
    warnings: list[str]
    covariance: Floats | None = None
    """On the natural scale, with zeros for what is fixed or on the boundary."""
    boundary: list[str] = field(default_factory=list)
    segment_fits: list[SegmentFit] = field(default_factory=list)


@dataclass(frozen=True)
class _Verdict:
    maximum: Maximum
    failure: str | None
    degeneracy: Degeneracy
    void: Bools
    """The parameters of empty or duplicate segments."""
    runaway: Bools
    row: SegmentFit


def fit_model(model: Model, sample: Sample, spec: Spec, workers: Workers) -> Estimates:
    """Maximise the likelihood and measure the errors. With a list of segment counts, return the best count's."""
    starting_values(model.parameters, spec)
    groups = group_occasions(sample, spec.estimation)
    warnings = check_identification(model, sample, spec) + (groups.warnings if groups else [])
    for warning in warnings:
        workers.progress.warning(warning)
    search = sequential_maxima if spec.incidence and spec.incidence.method == "sequential" else find_maxima
    verdicts = [_judge(maximum, spec) for maximum in search(model, sample, spec, workers)]
    verdict = _best([verdicts[count - 1] for count in spec.segments.count], spec)
    maximum, failure = verdict.maximum, verdict.failure
    warnings += [*verdict.degeneracy.warnings, *_doubts_about_count(verdict, verdicts, spec)]
    boundary, covariance = np.zeros(len(maximum.theta), bool), None
    if failure:
        warnings.append(f"The fit did not converge: {failure}. It has no standard errors; do not rely on it.")
    else:
        boundary = _boundary(verdict, warnings)
        covariance, more_warnings = _covariance(maximum, spec, groups)
        if covariance is not None and sample.first_stages:
            covariance = covariance + on_natural_scale(maximum, first_stage_covariance(maximum, spec))
        warnings += more_warnings
    method = Method(
        errors=None if failure else errors_of(spec.estimation),
        draws=maximum.draws.count if model.simulated else None,
        iterations=maximum.iterations,
        starts=maximum.start_values,
        reached_best=maximum.reached_best,
        dropped=maximum.dropped,
        n_clusters=groups.count if groups else None,
        clusters_share_times=bool(groups and groups.share_times),
    )
    return Estimates(
        model=maximum.model,
        sample=sample,
        theta=maximum.theta if failure else _on_limits(maximum),
        converged=not failure,
        method=method,
        fixed=maximum.model.parameters.all_fixed(spec.fixed),
        warnings=warnings,
        covariance=None if covariance is None else covariance * np.outer(*[maximum.problem.free & ~boundary] * 2),
        boundary=np.array(maximum.model.parameters.names)[boundary].tolist(),
        segment_fits=[other.row for other in verdicts],
    )


def _judge(maximum: Maximum, spec: Spec) -> _Verdict:
    model, sample, failure = maximum.model, maximum.sample, maximum.failure
    flatness, degeneracy = measure_flatness(maximum), find_degeneracy(maximum)
    names, count = np.array(model.parameters.names), model.tastes.n_segments
    void = np.isin(names, degeneracy.unknown) & maximum.problem.free
    flat = flatness.flat & ~void & ~model.parameters.at_limit(maximum.theta)
    if flat.any() and not failure and not flatness.diverges:
        failure = (
            f"the log-likelihood is flat in {listing(names[flat])}, so the data do not identify that. Fix or remove it"
        )
    row = SegmentFit(
        count=count,
        converged=not failure,
        starts=len(maximum.start_values),
        reached_best=maximum.reached_best,
        **criteria(model, sample, maximum.log_likelihood, spec.with_segments(count).fixed, spec.estimation),
    )
    return _Verdict(maximum, failure, degeneracy, void, flat, row)


def _best(verdicts: list[_Verdict], spec: Spec) -> _Verdict:
    return min(verdicts, key=lambda verdict: (not verdict.row.converged, getattr(verdict.row, spec.segments.criterion)))


def _doubts_about_count(chosen: _Verdict, verdicts: list[_Verdict], spec: Spec) -> list[str]:
    counts, criterion, row = set(spec.segments.count), spec.segments.criterion.upper(), chosen.row
    warnings = [
        f"The fit with {other.row.count} segments did not converge, and could not be chosen."
        for other in verdicts
        if other.row.count in counts and other.failure and not chosen.failure
    ]
    if (best := _best(verdicts, spec).row.count) < row.count and not chosen.failure:
        warnings.append(
            f"{criterion} prefers {best} to {row.count} segments, which may be too many: {chosen.degeneracy.weakest}."
        )
    elif len(counts) > 1 and row.count == max(counts):
        warnings.append(f"{criterion} chose the most segments listed, {row.count}; more may be better still.")
    if row.reached_best == 1 < row.starts:
        warnings.append(
            f"Only one of {row.starts} starts reached this maximum, so there may be a higher one. "
            "Raise `estimation.starts` to look further."
        )
    return warnings


def _boundary(verdict: _Verdict, warnings: list[str]) -> Bools:
    maximum, names = verdict.maximum, np.array(verdict.maximum.model.parameters.names)
    if verdict.runaway.any():
        warnings.append(
            f"On the boundary, with no finite estimate and no standard error: {listing(names[verdict.runaway])}."
        )
    at_limit = maximum.model.parameters.at_limit(maximum.theta) & maximum.problem.free & ~verdict.void
    if at_limit.any():
        warnings.append(f"On the boundary, at a limit, with no standard error: {listing(names[at_limit], 6)}.")
    return verdict.runaway | at_limit | verdict.void


def _on_limits(maximum: Maximum) -> Floats:
    """The search comes ever nearer to a limit. The estimate is the limit itself, unless that fits worse."""
    problem, parameters = maximum.problem, maximum.model.parameters
    if not parameters.at_limit(maximum.theta).any():
        return maximum.theta
    x = problem.x(parameters.on_limits(maximum.theta))
    return (
        problem.theta(x) if problem.with_gradient(x, maximum.draws)[0] > maximum.point.value - 1e-7 else maximum.theta
    )


def _covariance(maximum: Maximum, spec: Spec, groups: Groups | None) -> tuple[Floats | None, list[str]]:
    settings, method = spec.estimation, errors_of(spec.estimation)
    if method == "hessian":
        return hessian_covariance(maximum), []
    if method == "robust":
        return with_floor(robust_covariance(maximum, settings, groups), maximum, settings), []
    covariance, warnings = bootstrap_covariance(maximum, settings)
    return None if covariance is None else with_floor(covariance, maximum, settings), warnings
