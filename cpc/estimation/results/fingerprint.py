"""Whether a stored fit still belongs to the spec and the files."""

import hashlib
import json
from functools import partial
from typing import Any

import numpy as np

from cpc.data.columns import RULE_DATA, WEIGHT
from cpc.errors import InputError, listing
from cpc.estimation.results.fit import Fit
from cpc.estimation.results.records import Fingerprint, SampleRecord
from cpc.estimation.sample import Sample, read_sample
from cpc.model.model import Model
from cpc.model.utility.arrays import ChoiceArrays
from cpc.parallel.executors import Each
from cpc.spec.schema import Spec

RULE_COLUMNS = "the choice rule's columns"
_MODEL_KEYS = (
    "utility",
    "base",
    "random",
    "correlated",
    "wtp_space",
    "same_people",
    "covariates",
    "center",
    "segments",
    "shifters",
    "instruments",
    "initial_shares",
    "choice",
    "incidence",
    "experience",
    "fixed",
)


def record_of(model: Model, sample: Sample, each: Each = map) -> SampleRecord:
    """Record what a fit rests on, so that a later change to the data can be noticed."""
    levels = {**model.covariates.levels, **model.utility.levels}
    return SampleRecord(
        levels={name: {"levels": list(found.names), "base": found.base} for name, found in levels.items() if found},
        centring={
            name: dict(zip(model.covariates.names, model.covariates.origins[name].tolist(), strict=True))
            for name in sample.fitted
        },
        fingerprints={name: _fingerprint(sample, name, each) for name in sample.fitted},
        merges_units=sample.merges_units(model),
    )


def checkpoint_key(model: Model, sample: Sample, spec: Spec) -> str:
    """A hash of all that decides the course of a fit."""
    places = {name: list(spec.datasets).index(name) for name in spec.fitted}  # which the draws derive from
    keys = _model(spec) | {"datasets": places} | {key: spec.resolved()[key] for key in ("start", "estimation")}
    return hashlib.sha256((json.dumps(keys) + record_of(model, sample).model_dump_json()).encode()).hexdigest()[:16]


def refuse_other_model(fit: Fit, spec: Spec) -> None:
    """Refuse a spec whose model is not the one that was fitted."""
    then, now = _model(fit.spec), _model(spec)
    if changed := [key for key in then if then[key] != now[key]]:
        raise stale(f"the model has changed since the fit ({listing(f'`{key}`' for key in changed)})")


def checked_sample(fit: Fit, spec: Spec, each: Each = map) -> tuple[Model, Sample]:
    """Read today's files and build the spec's model on them, provided that the fit is still a fit of both."""
    refuse_other_model(fit, spec)
    sample = read_sample(spec, each)
    model = sample.model(spec, chosen=fit.estimates)
    basis = record_of(model, sample, each)
    for name, fingerprint in basis.fingerprints.items():
        if difference := _difference(fit.basis.fingerprints[name], fingerprint):
            raise stale(f"the estimation sample of '{name}' has changed since the fit: it has other {difference}")
        if not np.allclose([*basis.centring[name].values()], [*fit.basis.centring[name].values()], rtol=1e-9):
            raise stale("the people who set the covariates' origin have changed since the fit")
    if basis.levels != fit.basis.levels:
        raise stale("the levels in the estimation sample have changed since the fit")
    if changed := sorted(set(model.parameters.names) ^ set(fit.estimates)):
        raise stale(f"the parameters have changed since the fit ({listing(changed, 3)})")
    return model, sample


def _difference(then: Fingerprint, now: Fingerprint) -> str | None:
    if then.choices != now.choices:
        return "people, choice sets, choices or weights"
    changed = {*then.terms.items(), *then.covariates.items()} ^ {*now.terms.items(), *now.covariates.items()}
    return f"values of {listing(sorted(dict(changed)))}" if changed else None


def _model(spec: Spec) -> dict[str, Any]:
    resolved = spec.resolved()
    return {key: resolved[key] for key in _MODEL_KEYS} | {
        "reference": spec.reference_name,
        "datasets": set(spec.fitted),
    }


def stale(cause: str) -> InputError:
    """Return the refusal of a fit that no longer belongs to the spec or the files."""
    return InputError(f"The fit is stale: {cause}. Run `cpc estimate` again, or restore what it was fitted to.")


def _fingerprint(sample: Sample, name: str, each: Each) -> Fingerprint:
    """Hashes of the numbers that the likelihood sees. Stored fits depend on this recipe, so it must not change."""
    dataset, choices = sample.datasets[name], sample.fitted[name]
    weights = dataset.occasions[WEIGHT].to_numpy()[dataset.estimation_sample]
    terms = {term.name: hashlib.sha256() for term in sample.utility.slots(dataset)}
    origins = np.array([sample.utility.spans[term].start for term in terms], np.int32)
    for block in each(partial(_levels_and_values, choices, origins), choices.runs_of_people()):
        for digest, own in zip(terms.values(), block, strict=False):
            digest.update(own)
    if sample.utility.rule_columns:
        terms[RULE_COLUMNS] = hashlib.sha256(_bytes(choices.extras[RULE_DATA]))
    if attractions := choices.attractions:
        arbitrary = np.full((choices.n_people, attractions.places.max() + 1, 1), 0.6)
        terms["experience"] = hashlib.sha256(_bytes(attractions.unscaled(choices, arbitrary)))
    if trip_arrays := choices.trip_arrays:
        own = (
            trip_arrays.opportunity_start,
            trip_arrays.inventory,
            trip_arrays.design,
            trip_arrays.price,
            trip_arrays.usual_price,
        )
        terms["the trips"] = hashlib.sha256(
            b"".join(map(_bytes, (*own, trip_arrays.place, trip_arrays.seen_opportunities)))
        )
        for _, block in trip_arrays.seen.flat_blocks():
            terms["the trips"].update(_bytes(np.column_stack([np.where(block.value, block.column, -1), block.value])))
    covariates = sample.covariates.uncentred(dataset, dataset.fitted_rows).T
    return Fingerprint(
        choices=_hash(np.diff(choices.person_start), np.diff(choices.occasion_start), choices.units, weights),
        terms={term: digest.hexdigest()[:16] for term, digest in terms.items()},
        covariates=dict(zip(sample.covariates.names, map(_hash, covariates), strict=True)),
    )


def _levels_and_values(choices: ChoiceArrays, origins: np.ndarray, people: slice) -> np.ndarray:
    """Return (terms, rows, 2) in the form of `_bytes`. A row whose value is 0 has the level -1."""
    flat = choices.of(people).flat()
    pairs = np.empty((*flat.value.T.shape, 2), "<f4")
    pairs[:, :, 0], pairs[:, :, 1] = np.where(flat.value != 0, flat.column - origins, -1).T, (flat.value + 0.0).T
    return pairs


def _hash(*columns: np.ndarray) -> str:
    return hashlib.sha256(b"".join(map(_bytes, columns))).hexdigest()[:16]


def _bytes(values: np.ndarray) -> bytes:
    """In single precision, so that the last bit of a logarithm on another machine does not matter."""
    return (values + 0.0).astype("<f4").tobytes()
