"""The data side of a graph: everything that several models of the same terms can share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cpc.arrays import Floats, Ints, sum_runs
from cpc.data.attributes import refuse_idle_attribute
from cpc.data.columns import UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.data.load import load_datasets
from cpc.errors import SpecError
from cpc.model.protocols import People
from cpc.model.rules.columns import RuleColumns
from cpc.model.rules.incidence.utility import with_trips
from cpc.model.tastes.integration.seeds import person_keys
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.covariates import Covariates, resolve_covariates
from cpc.model.utility.deduplicate import pack
from cpc.model.utility.resolve import resolve_utility
from cpc.model.utility.terms import Utility
from cpc.model.utility.variation import Variation, measure_variation, typical_ranges
from cpc.spec.schema import Spec


@dataclass(frozen=True)
class Sample:
    datasets: Mapping[str, Dataset]
    utility: Utility
    covariates: Covariates
    fitted: Mapping[str, ChoiceArrays]
    """The estimation sample of each fitted dataset."""
    variation: Mapping[str, Variation]
    column_ranges: Floats
    """The typical range of each coefficient's column within a choice set."""
    covariate_scales: Floats
    seed: int

    def people(self, dataset: str, rows: Ints, choices: ChoiceArrays) -> People:
        data = self.datasets[dataset]
        covariates = self.covariates.matrix(data, rows)
        label = f"{self.seed} {list(self.datasets).index(dataset)}"
        keys = person_keys(choices, covariates / self.covariate_scales, rows, self.column_ranges, label)
        return People(dataset, rows, choices, covariates, data.people[WEIGHT].fill_null(1.0).to_numpy()[rows], keys)

    def fitted_people(self, dataset: str) -> People:
        return self.people(dataset, self.datasets[dataset].fitted_rows, self.fitted[dataset])

    def by_dataset(self, rows: Floats) -> dict[str, Floats]:
        """An array with a row for each fitted person, split by dataset."""
        ends = np.cumsum([choices.n_people for choices in self.fitted.values()])
        return dict(zip(self.fitted, np.split(rows, ends[:-1]), strict=True))

    @property
    def person_weights(self) -> Floats:
        datasets = [self.datasets[name] for name in self.fitted]
        return np.concatenate([data.people[WEIGHT].fill_null(1.0).to_numpy()[data.fitted_rows] for data in datasets])

    @property
    def person_units(self) -> Floats:
        return np.concatenate([sum_runs(choices.units, choices.person_row_start) for choices in self.fitted.values()])

    @property
    def n_choices(self) -> int | float:
        datasets = [self.datasets[name] for name in self.fitted]
        return sum(dataset.counts(dataset.estimation_sample)["n_choices"] for dataset in datasets)

    @property
    def mean_weight(self) -> float:
        datasets = [self.datasets[name] for name in self.fitted]
        return float(np.concatenate([d.occasions[WEIGHT].to_numpy()[d.estimation_sample] for d in datasets]).mean())

    def variation_in(self, dataset: str) -> Variation:
        """Of its estimation sample. An unfitted dataset's may be empty, and has no coefficients for unseen levels."""
        if dataset in self.variation:
            return self.variation[dataset]
        data = self.datasets[dataset]
        choices = self.utility.encode(data.choice_sets(data.estimation_sample), skip_unseen=True)
        return measure_variation(choices, len(self.column_ranges))


def read_sample(spec: Spec, rule_columns: RuleColumns | None) -> Sample:
    datasets = load_datasets(spec)
    to_fit = [datasets[name] for name in spec.fitted]
    for dataset in to_fit:
        _refuse_nothing_to_fit(dataset)
    if rule_columns:
        rule_columns.check(to_fit)
    experienced = spec.experience.attributes if spec.experience else None
    for index, name in enumerate(experienced or ()):
        refuse_idle_attribute(name, ("experience", "attributes", index), [d for d in to_fit if d.experience])
    utility = replace(resolve_utility(spec, to_fit), rule_columns=rule_columns, experienced=experienced)
    utility = with_trips(utility, spec, to_fit) if spec.incidence else utility
    covariates = resolve_covariates(spec, datasets)
    fitted = {dataset.name: pack(map(utility.encode_to_fit, dataset.fitted_batches())) for dataset in to_fit}
    variation = {name: measure_variation(choices, len(utility.coefficients)) for name, choices in fitted.items()}
    matrix = np.vstack([covariates.matrix(dataset, dataset.fitted_rows) for dataset in to_fit])
    return Sample(
        datasets=datasets,
        utility=utility,
        covariates=covariates,
        fitted=fitted,
        variation=variation,
        column_ranges=typical_ranges(variation.values()),
        covariate_scales=np.where(np.ptp(matrix, axis=0) > 0, matrix.std(axis=0), 1.0),
        seed=spec.estimation.seed,
    )


def _refuse_nothing_to_fit(dataset: Dataset) -> None:
    key = ("datasets", dataset.name)
    if not len(dataset.estimation_sample):
        raise SpecError(
            key, "no occasion is left to fit. Widen `periods.estimation`, hold out fewer people, or add `fit: false`."
        )
    if not dataset.occasions[UNITS][dataset.estimation_sample].sum():
        raise SpecError(key, "no fitted trip has a purchase. Widen `periods.estimation`, or hold out fewer people.")
    if not dataset.occasions[WEIGHT][dataset.estimation_sample].sum():
        raise SpecError(key, "every fitted weight is 0. Correct the weights.")
