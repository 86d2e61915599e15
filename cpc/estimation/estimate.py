"""From a spec to a fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from cpc.errors import InputError, listing
from cpc.estimation.maximum_likelihood import Estimates, fit_graph
from cpc.estimation.results.assemble import assemble_fit
from cpc.estimation.results.fingerprint import checkpoint_key
from cpc.estimation.results.fit import Fit
from cpc.estimation.results.records import Method
from cpc.estimation.selection.shifters import choose_shifters
from cpc.estimation.starting_values import evaluation_point
from cpc.model.build import build_graph
from cpc.model.model import Graph
from cpc.model.parameters.names import limits_of
from cpc.parallel.checkpoint import checkpointing
from cpc.parallel.workers import Workers, working
from cpc.progress import SILENT, Progress
from cpc.spec.schema import Spec


def estimate(
    spec: Spec,
    *,
    at: Mapping[str, float] | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    checkpoint: Path | str | None = None,
    resume: bool = False,
    progress: Progress = SILENT,
) -> Fit:
    """Fit the spec's model by maximum likelihood, or with `at`, evaluate it at those parameters.

    A long fit saves its work in the file `checkpoint`, from which `resume` continues. The file is left there.
    """
    if resume and at is not None:
        raise InputError("--at fits nothing, so there is nothing to resume. Leave out one of --at and --resume.")
    with spec.locating(), working(threads, progress, scheduler) as workers:
        progress.status("Reading the data")
        graph = build_graph(spec, chosen=at)
        if at is not None:
            return assemble_fit(spec, _given(graph, spec, at), workers)
        path = None if checkpoint is None else Path(checkpoint)
        with checkpointing(path, cache(partial(checkpoint_key, graph, spec)), progress, resume=resume) as journal:
            workers = replace(workers, checkpoint=journal)
            if spec.automatic:
                return _with_chosen_shifters(graph, spec, workers)
            return assemble_fit(spec, fit_graph(graph, spec, workers), workers)


def _given(graph: Graph, spec: Spec, at: Mapping[str, float]) -> Estimates:
    warnings = ["The parameters were given, not fitted, so there are no standard errors or intervals."]
    theta = evaluation_point(graph.parameters, spec, at)
    values = graph.parameters.named(theta)
    rescaled = [
        name for name in values if limits_of(name) == (0, 1) and abs(at.get(name, values[name]) - values[name]) > 1e-9
    ]
    if rescaled:
        warnings.append(f"Probabilities were rescaled to sum to 1: {listing(rescaled, 3)}.")
    method = Method(errors=None, draws=None, iterations=0, starts=[], reached_best=0, dropped=0)
    return Estimates(graph, theta, None, method, graph.parameters.all_fixed(spec.fixed), warnings)


def _with_chosen_shifters(graph: Graph, spec: Spec, workers: Workers) -> Fit:
    chosen = choose_shifters(graph, spec, workers)
    found = fit_graph(chosen.graph, chosen.spec, workers)
    found = replace(found, warnings=[*found.warnings, *chosen.warnings])
    if failure := chosen.selection.failure:
        warning = f"No shifters could be chosen, so all are kept and there are no standard errors: {failure}."
        found = replace(found, converged=False, covariance=None, warnings=[*found.warnings, warning])
    return assemble_fit(spec, found, workers, chosen.selection)
