"""Whether a stored fit still belongs to the spec and the files."""

import hashlib
from typing import Any

import numpy as np

from cpc.data.columns import WEIGHT
from cpc.errors import InputError, listing
from cpc.estimation.fit import Basis, Fit
from cpc.model.build import build_graph
from cpc.model.graph import Graph
from cpc.spec.schema import Spec

_MODEL_KEYS = (
    "utility",
    "base",
    "random",
    "correlated",
    "covariates",
    "center",
    "shifters",
    "choice",
    "fixed",
)


def basis_of(graph: Graph) -> Basis:
    levels = {**graph.covariates.levels, **graph.utility.levels}
    return Basis(
        levels={
            name: {"levels": list(found.names), "base": found.base} for name, found in levels.items() if found
        },
        centring={
            name: dict(zip(graph.covariates.names, graph.covariates.origins[name].tolist(), strict=True))
            for name in graph.fitted
        },
        fingerprints={name: _fingerprint(graph, name) for name in graph.fitted},
    )


def graph_of(fit: Fit, spec: Spec) -> Graph:
    """The spec's graph on today's files, provided that the fit is still a fit of it."""
    then, now = _model(fit.spec), _model(spec)
    if changed := [key for key in then if then[key] != now[key]]:
        raise _stale(f"the model has changed since the fit ({listing(f'`{key}`' for key in changed)})")
    graph = build_graph(spec)
    basis = basis_of(graph)
    for name, fingerprint in basis.fingerprints.items():
        if fingerprint != fit.basis.fingerprints.get(name):
            before, after = fit.spec.resolved(), spec.resolved()
            edited = [k for k, v in after["datasets"][name].items() if v != before["datasets"][name][k]]
            edited = [
                k for k in edited if not isinstance(getattr(spec.datasets[name], k), type(spec.source.path))
            ]
            edited += ["variables"] * (before["variables"] != after["variables"])
            cause = (
                f"the spec's {listing(f'`{key}`' for key in edited)}"
                if edited
                else "the rows or values in its files"
            )
            raise _stale(f"the estimation sample of '{name}' has changed since the fit (see {cause})")
        if not np.allclose([*basis.centring[name].values()], [*fit.basis.centring[name].values()], rtol=1e-9):
            raise _stale("the people who set the covariates' origin have changed since the fit")
    if basis.levels != fit.basis.levels or set(graph.parameters.names) != set(fit.estimates):
        raise _stale("the levels in the estimation sample have changed since the fit")
    return graph


def _model(spec: Spec) -> dict[str, Any]:
    resolved = spec.resolved()
    return {key: resolved[key] for key in _MODEL_KEYS} | {
        "reference": spec.reference_name,
        "datasets": set(spec.fitted),
    }


def _stale(cause: str) -> InputError:
    return InputError(
        f"The fit is stale: {cause}. Run `cpc estimate` again, or restore what it was fitted to."
    )


def _fingerprint(graph: Graph, name: str) -> str:
    """A hash of the numbers that the likelihood sees. Stored fits depend on this recipe: see docs/outputs.md."""
    dataset, choices = graph.datasets[name], graph.fitted[name]
    digest = hashlib.sha256()
    for counts in (
        choices.person_start,
        choices.occasion_start,
        np.where(choices.value != 0, choices.column, -1),
    ):
        digest.update(counts.astype("<i8").tobytes())
    weights = dataset.occasions[WEIGHT].to_numpy()[dataset.estimation_sample]
    # Single precision, so that the last bit of a logarithm on another machine does not matter.
    for numbers in (
        choices.value,
        choices.units,
        weights,
        graph.covariates.uncentred(dataset, dataset.fitted_rows),
    ):
        digest.update((numbers + 0.0).astype("<f4").tobytes())
    return digest.hexdigest()
