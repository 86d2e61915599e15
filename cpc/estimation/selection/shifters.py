"""`shifters: auto`: fit every admissible shifter once, and let a cross-validated LASSO choose among them."""

from dataclasses import dataclass

import numpy as np

from cpc.errors import listing
from cpc.estimation.identification import check_identification, unidentified_scales
from cpc.estimation.inference.covariance import influence, measure_flatness
from cpc.estimation.optimize.maximize import Maximum
from cpc.estimation.optimize.warm_starts import find_maxima
from cpc.estimation.results.records import PathStep, Selection
from cpc.estimation.sample import Sample
from cpc.estimation.selection.lasso import cross_validated_path
from cpc.estimation.starting_values import starting_values
from cpc.model.model import Model
from cpc.model.parameters.labels import shift_name
from cpc.parallel.workers import Workers
from cpc.spec.schema import Estimation, Spec

_DRAWS = 128
"""Enough for choosing; the refit of the chosen set is the precise one."""


@dataclass(frozen=True)
class Chosen:
    """The model with the shifters that the LASSO kept."""

    model: Model
    spec: Spec
    """With starting values for the refit, and any scale that has to be held."""
    selection: Selection
    warnings: list[str]


def choose_shifters(model: Model, sample: Sample, spec: Spec, workers: Workers) -> Chosen:
    """Choose among the shifters of a model that has every admissible one."""
    starting_values(model.parameters, spec)
    shifts = (shift_name(dataset, name) for dataset in spec.automatic for name in model.utility.coefficients)
    candidates = [name for name in shifts if name in model.parameters.names and name not in spec.fixed]
    held = {}
    if scales := unidentified_scales(model, sample, spec):
        unshifted = _estimates(_fit(sample.model(spec, chosen=()), sample, spec, workers))
        held = {name: unshifted[name] for name in scales}
    maximum = _fit(model, sample, spec.model_copy(update={"fixed": spec.fixed | held}), workers)
    selection = _select(maximum, candidates, spec.estimation)

    model = sample.model(spec, chosen=selection.chosen)
    held = {name: held[name] for name in unidentified_scales(model, sample, spec) if name in held}
    start = {name: value for name, value in _estimates(maximum).items() if name in model.parameters.names}
    warnings = ["The shifters were chosen on these data, and the standard errors ignore that selection."]
    if held:
        warnings.append(
            f"The chosen shifters leave nothing to pool, so {listing(held)} is held at its no-shifter estimate."
        )
    return Chosen(model, spec.model_copy(update={"start": start, "fixed": spec.fixed | held}), selection, warnings)


def _fit(model: Model, sample: Sample, spec: Spec, workers: Workers) -> Maximum:
    settings = spec.estimation
    if settings.integration == "adaptive":
        settings = settings.model_copy(update={"draws": settings.draws or _DRAWS})
    shifts = {shift_name(dataset, name) for dataset in spec.automatic for name in model.utility.coefficients}
    spec = spec.without(shifts - model.parameters.labels.keys(), estimation=settings)
    check_identification(model, sample, spec)
    return find_maxima(model, sample, spec, workers)[-1]


def _estimates(maximum: Maximum) -> dict[str, float]:
    return maximum.model.parameters.named(maximum.theta)


def _select(maximum: Maximum, candidates: list[str], settings: Estimation) -> Selection:
    problem = maximum.problem
    names = np.array(maximum.model.parameters.names)
    if maximum.failure:
        return Selection(chosen=candidates, path=[], failure=f"the fit with every shifter failed: {maximum.failure}")
    # A shift that runs off has no quadratic, and is plainly not zero.
    certain = [name for name in names[measure_flatness(maximum).flat].tolist() if name in candidates]
    tried = np.flatnonzero([name in candidates and name not in certain for name in names[problem.free]])
    if not len(tried):
        return Selection(chosen=certain, path=[])
    covariance = maximum.curvature.covariance()[np.ix_(tried, tried)]
    path = cross_validated_path(
        maximum.point.x[tried], covariance, influence(maximum, settings)[:, tried], settings.seed
    )
    steps = [
        PathStep(
            penalty=step.penalty, shifters=[*certain, *names[problem.free][tried][step.active].tolist()], loss=step.loss
        )
        for step in path
    ]
    return Selection(chosen=min(steps, key=lambda step: step.loss).shifters, path=steps)
