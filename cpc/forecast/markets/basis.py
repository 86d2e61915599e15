"""What a market takes from the fit, and the few things for which it must read the data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from cpc.data.expressions import parse
from cpc.errors import InputError, listing, suggest
from cpc.estimation.results.evidence import Evidence, gather_evidence, of_people
from cpc.estimation.results.fingerprint import refuse_other_model, stale
from cpc.estimation.results.fit import Fit
from cpc.estimation.results.shoppers import personal_columns
from cpc.forecast.forecaster import Forecaster, forecasting
from cpc.model.encoding import Encoding
from cpc.progress import Progress
from cpc.spec.datasets import Definition, Last
from cpc.spec.decisions import Conditioning
from cpc.spec.schema import Spec


@dataclass(frozen=True)
class Basis:
    """What a market is built on."""

    encoding: Encoding
    evidence: Evidence
    with_data: Forecaster | None = None
    """The fit on its files, where tastes depend on people's choices."""
    people: pl.DataFrame | None = None
    """Those people."""


def basis_for(
    fit: Fit, spec: Spec, source: str, tastes: Conditioning, by: Sequence[str], threads: int | None, progress: Progress
) -> Basis:
    """Return the stored fit's own, unless the tastes or the people's columns in `by` need the data."""
    refuse_other_model(fit, spec)
    wanted, learns = _behind(spec, source, by)[0], tastes != "population" and fit.model.tastes.learns
    if learns:
        need = f"`{tastes}` tastes come from each person's choices", "use `--tastes population`"
    elif fit.evidence is not None and source in fit.spec.datasets.keys() - fit.evidence.datasets.keys():
        need = (
            f"The model reads the ids of the people in '{source}', which a run does not keep",
            "give the people a column for what it makes of their ids, and fit again",
        )
    elif fit.evidence is None or source not in fit.evidence.datasets:
        need = (
            f"The stored fit knows too little of '{source}' for a market",
            "get a run from `cpc estimate` as it is now",
        )
    elif lacking := sorted(wanted - fit.evidence.datasets[source].people.keys()):
        need = f"The model reads no column {listing(map(repr, lacking))} of the people", "split by one that it reads"
    else:
        read = [*fit.model.utility.columns, *fit.model.covariates.levels]
        if _behind(fit.spec, source, read)[1] != _behind(spec, source, read)[1]:
            raise stale("the model has changed since the fit (`variables`)")
        return Basis(fit.encoding, fit.evidence)
    try:
        with forecasting(fit, spec, threads, progress) as forecaster:
            sample, dataset = forecaster.sample, forecaster.sample.datasets[source]
    except InputError as error:
        raise InputError(f"{need[0]}, so the data are needed. Restore them, or {need[1]}. {error}") from None
    for name in sorted(wanted - set(dataset.names)):
        raise InputError(
            f"--by: '{name}' is neither the model's segments nor a column of the people. "
            + suggest(name, dataset.people.columns)
        )
    people = personal_columns(dataset, of_people(sample, spec, dataset) | wanted)
    for name in sorted(wanted - set(people.columns)):
        raise InputError(f"--by: '{name}' is not the same on all of a person's rows. Name a column of the people.")
    evidence = gather_evidence(sample, spec, forecaster.shock_warnings(), {source: wanted})
    return Basis(sample.encoding, evidence, forecaster, people) if learns else Basis(sample.encoding, evidence)


def _behind(spec: Spec, dataset: str, names: Iterable[str]) -> tuple[set[str], list[tuple[str, Definition]]]:
    """The columns that some names are made of, and the variables on the way."""
    needed, steps = set(names), []
    for key, name, rule in reversed(spec.variables_of(dataset) if dataset in spec.datasets else []):
        if name in needed:
            inputs = (
                parse(rule, key).inputs
                if isinstance(rule, str)
                else {rule.last if isinstance(rule, Last) else rule.loyalty}
            )
            needed = (needed - {name}) | inputs
            steps.append((name, rule))
    return needed, steps
