"""From a spec to a fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from cpc.errors import InputError, listing
from cpc.estimation.maximum_likelihood import Estimates, fit_model
from cpc.estimation.results.assemble import assemble_fit
from cpc.estimation.results.fingerprint import checkpoint_key
from cpc.estimation.results.fit import Fit
from cpc.estimation.results.records import Method
from cpc.estimation.sample import Sample, read_sample
from cpc.estimation.selection.shifters import choose_shifters
from cpc.estimation.starting_values import evaluation_point
from cpc.model.model import Model
from cpc.model.parameters.labels import FRACTION
from cpc.parallel.checkpoint import checkpointing
from cpc.parallel.workers import Workers, working
from cpc.progress import SILENT, Progress
from cpc.spec.load import load_spec
from cpc.spec.schema import Spec, SpecLike


def estimate(
    spec: SpecLike,
    *,
    at: Mapping[str, float] | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    checkpoint: Path | str | None = None,
    resume: bool = False,
    progress: Progress = SILENT,
) -> Fit:
    """Fit the spec's model by its `estimation.method`, or with `at`, evaluate it at those parameters.

    A long fit saves its work in the file `checkpoint`, from which `resume` continues. The file is left there.
    """
    if resume and at is not None:
        raise InputError("--at fits nothing, so there is nothing to resume. Leave out one of --at and --resume.")
    spec = load_spec(spec)
    with spec.locating(), working(threads, progress, scheduler) as workers:
        progress.status("Reading the data")
        sample = read_sample(spec, workers.threads.stream)
        model = sample.model(spec, chosen=at)
        if at is not None:
            return assemble_fit(spec, _given(model, sample, spec, at), workers)
        path = None if checkpoint is None else Path(checkpoint)
        with checkpointing(
            path, cache(partial(checkpoint_key, model, sample, spec)), progress, resume=resume
        ) as journal:
            workers = replace(workers, checkpoint=journal)
            if spec.estimation.method == "bayes":
                from cpc.estimation.bayes.fit import fit_by_sampling  # Here, so that other fits do not load it.

                return fit_by_sampling(model, sample, spec, workers)
            if spec.automatic:
                return _with_chosen_shifters(model, sample, spec, workers)
            return assemble_fit(spec, fit_model(model, sample, spec, workers), workers)


def _given(model: Model, sample: Sample, spec: Spec, at: Mapping[str, float]) -> Estimates:
    warnings = ["The parameters were given, not fitted, so there are no standard errors or intervals."]
    theta = evaluation_point(model.parameters, spec, at)
    values = model.parameters.named(theta)
    chances = [name for name, label in model.parameters.labels.items() if label.limits == FRACTION]
    if rescaled := [name for name in chances if abs(at.get(name, values[name]) - values[name]) > 1e-9]:
        warnings.append(f"Probabilities were rescaled to sum to 1: {listing(rescaled, 3)}.")
    method = Method(errors=None, draws=None, iterations=0, starts=[], reached_best=0, dropped=0)
    return Estimates(model, sample, theta, None, method, model.parameters.all_fixed(spec.fixed), warnings)


def _with_chosen_shifters(model: Model, sample: Sample, spec: Spec, workers: Workers) -> Fit:
    chosen = choose_shifters(model, sample, spec, workers)
    found = fit_model(chosen.model, sample, chosen.spec, workers)
    found = replace(found, warnings=[*found.warnings, *chosen.warnings])
    if failure := chosen.selection.failure:
        warning = f"No shifters could be chosen, so all are kept and there are no standard errors: {failure}."
        found = replace(found, converged=False, covariance=None, warnings=[*found.warnings, warning])
    return assemble_fit(spec, found, workers, chosen.selection)
