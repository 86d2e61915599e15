"""What a method has found, and the `Fit` that follows from it whatever the method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Floats, sum_by
from cpc.data.columns import WEIGHT
from cpc.estimation.cohorts import sharing_notes
from cpc.estimation.data_checks import data_notes, data_warnings
from cpc.estimation.inference.covariance import person_clusters
from cpc.estimation.inference.first_stage import first_stage_fits, instrument_warnings
from cpc.estimation.inference.shocks import bias_notes, shock_warning
from cpc.estimation.results.evidence import gather_evidence
from cpc.estimation.results.fingerprint import record_of
from cpc.estimation.results.fit import Fit
from cpc.estimation.results.importance import importance
from cpc.estimation.results.part_worths import part_worths
from cpc.estimation.results.price_sign import price_sign_warnings
from cpc.estimation.results.records import (
    Covariance,
    Parameter,
    Quantity,
    Summary,
)
from cpc.estimation.results.scores import MaxDiff
from cpc.estimation.sample import Sample
from cpc.model.derived import AT_THE_ORIGIN, PeopleKinds, derived_quantities, rule_warnings, selection_biases
from cpc.model.model import Model
from cpc.model.parameters.labels import Label
from cpc.model.protocols import Formula
from cpc.spec.schema import Spec


@dataclass(frozen=True)
class Findings:
    """A method's estimates, and the fields of the summary that only it can give."""

    theta: Floats
    parameters: dict[str, Parameter]
    covariance: Covariance | None
    measure: Callable[[Formula], Quantity]
    """The estimate and error of a function of the parameters."""
    membership: Floats
    people: pl.DataFrame
    figures: dict[str, Any]
    warnings: list[str]


def fit_from(spec: Spec, model: Model, sample: Sample, found: Findings) -> Fit:
    """Add what is derived from the estimates, and what is doubtful about them and the data."""
    parameters, covariance, people = found.parameters, found.covariance, found.people
    worths, max_diff = (
        part_worths(model, sample, spec, found.membership, parameters, covariance),
        MaxDiff.of(model, sample),
    )
    shocks, method = found.figures.get("shocks"), found.figures["method"]
    of_shocks = shock_warning(shocks, method, sample, spec)
    summary = Summary(
        **found.figures,
        n_people=int(person_clusters(sample).max()) + 1,
        n_choices=sample.n_choices,
        parameters=parameters,
        derived={label.name: found.measure(formula) for label, formula in _derived(model, sample, spec).items()},
        part_worths=worths,
        importance=importance(model, sample, spec, found.membership, parameters, worths),
        scores=max_diff.scores(people, parameters, covariance) if max_diff else [],
        first_stages=first_stage_fits(sample),
        notes=data_notes(model, sample, spec) + sharing_notes(model, sample) + bias_notes(shocks, method, spec),
        warnings=[
            *data_warnings(model, sample, spec),
            *found.warnings,
            *filter(None, [of_shocks]),
            *rule_warnings(model, parameters),
            *price_sign_warnings(model, sample, found.theta),
        ],
    )
    people = max_diff.with_scores(people) if max_diff else people
    evidence = gather_evidence(sample, spec, [of_shocks, *instrument_warnings(sample)]).without_ids(sample)
    return Fit(spec, summary, record_of(model, sample), covariance, sample.encoding, model, people, evidence)


def _derived(model: Model, sample: Sample, spec: Spec) -> dict[Label, Formula]:
    formulas, buyers = derived_quantities(model, _kinds_of_people(sample, spec)), _respondents_purchases(sample, spec)
    return formulas | (selection_biases(model, spec.target_name, buyers) if buyers else {})


def _kinds_of_people(sample: Sample, spec: Spec) -> PeopleKinds:
    """The people who set the covariates' origin."""
    if not (spec.random and sample.covariates.names):
        return AT_THE_ORIGIN
    dataset = sample.datasets[spec.reference_name if spec.center == "per_dataset" else spec.target_name]
    rows = dataset.fitted_rows if len(dataset.fitted_rows) else np.arange(dataset.people.height)
    kinds, kind_of = np.unique(sample.covariates.matrix(dataset, rows), axis=0, return_inverse=True)
    weights = sum_by(kind_of, dataset.people[WEIGHT].fill_null(1.0).to_numpy()[rows])
    return PeopleKinds(weights / weights.sum(), dict(zip(sample.covariates.names, kinds.T[1:], strict=True)))


def _respondents_purchases(sample: Sample, spec: Spec) -> str | None:
    """The third dataset whose people are, at least mostly, the reference's."""
    reference, target = spec.reference_name, spec.target_name
    if target == reference or target not in spec.fitted:
        return None
    respondents = set(sample.datasets[reference].fitted_ids)
    for name in spec.fitted:
        ids = set(sample.datasets[name].fitted_ids)
        if name not in (reference, target) and len(ids & respondents) > len(ids) / 2:
            return name
    return None
