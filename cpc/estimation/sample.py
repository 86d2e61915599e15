"""A spec's datasets, with their estimation sample encoded. Several models of the same terms can share it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats, Ints, Keys, sum_runs
from cpc.data.columns import UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.errors import SpecError
from cpc.model.build import build_model, build_utility, learn_terms, trip_products
from cpc.model.encoding import Encoding
from cpc.model.model import Model
from cpc.model.parameters.labels import residual_name
from cpc.model.protocols import People
from cpc.model.seen import Seen
from cpc.model.state.initial_shares import InitialShares, names_of
from cpc.model.state.load import read_datasets, with_histories
from cpc.model.tastes.integration.seeds import person_keys
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.covariates import Covariates, resolve_covariates
from cpc.model.utility.deduplicate import pack
from cpc.model.utility.price.control_function import FirstStage, first_stages
from cpc.model.utility.price.detect import PriceColumns, find_price_columns
from cpc.model.utility.terms import Utility
from cpc.model.utility.variation import Variation, measure_variation, typical_ranges
from cpc.parallel.executors import Each
from cpc.spec.schema import Spec


@dataclass(frozen=True)
class Sample:
    """The data of a spec: every dataset's tables, and the fitted occasions as arrays."""

    datasets: Mapping[str, Dataset]
    encoding: Encoding
    utility: Utility
    fitted: Mapping[str, ChoiceArrays]
    """The estimation sample of each fitted dataset."""
    variation: Mapping[str, Variation]
    seed: int
    first_stages: Sequence[FirstStage] = ()
    keys: Mapping[str, Keys] | None = None
    """What each fitted person's draws are derived from, where that is not to be their choices."""

    @cached_property
    def covariates(self) -> Covariates:
        return self.encoding.covariates

    @cached_property
    def column_ranges(self) -> Floats:
        return np.array(self.encoding.column_ranges)

    @cached_property
    def covariate_scales(self) -> Floats:
        return np.array(self.encoding.covariate_scales)

    def model(self, spec: Spec, chosen: Collection[str] | None = None) -> Model:
        """Build a model of these terms, as `build_model` does, provided that the sample's weights suit it."""
        model = build_model(spec, self.encoding, chosen)
        for name in self.fitted if model.tastes.learns or model.rule.simulated else ():
            if self.datasets[name].people[WEIGHT].has_nulls():
                raise SpecError(
                    ("datasets", name),
                    "weights differ between one person's occasions, but random tastes, segments and the probit weigh "
                    "whole people. Give each person one weight, or turn the role off with `columns: {weight: false}`.",
                )
        return model

    def without_trips(self) -> Self:
        """Return the sample of which product was bought, leaving out whether to buy."""
        fitted = {name: replace(choices, trip_arrays=None) for name, choices in self.fitted.items()}
        return replace(self, fitted=fitted)

    def with_choices(self, fitted: Mapping[str, ChoiceArrays]) -> Self:
        """Return it with other arrays for the same people of some datasets, who keep their draws."""
        return replace(self, fitted={**self.fitted, **fitted}, keys=self._own_keys)

    def occasions_in_arrays(self, dataset: str) -> Ints:
        """Return the occasions of a dataset's fitted arrays. Trips without a purchase have no rows there."""
        data, count = self.datasets[dataset], len(self.fitted[dataset].occasion_start) - 1
        occasions = data.estimation_sample
        if data.stages is not None:
            return np.repeat(occasions, data.n_choices[occasions].to_numpy().astype(np.int64))
        return occasions if count == len(occasions) else occasions[data.occasions[UNITS].to_numpy()[occasions] > 0]

    @cached_property
    def _own_keys(self) -> dict[str, Keys]:
        return {name: self.fitted_people(name).keys for name in self.fitted}

    def occurring(self, dataset: str, model: Model) -> Bools:
        """Tell which of the K coefficients matter in a fitted dataset: terms that vary there, and all beyond them."""
        occurs = self.variation[dataset].occurs
        return np.pad(occurs, (0, model.n_coefficients - len(occurs)), constant_values=True)

    def merges_units(self, model: Model) -> bool:
        """Tell whether the likelihood takes several units of some fitted occasion for one event."""
        datasets = (self.datasets[name] for name in self.fitted if not model.rule.counts_units)
        return any(not data.occasions[UNITS][data.estimation_sample].is_in([0.0, 1.0]).all() for data in datasets)

    def people(self, dataset: str, rows: Ints, choices: ChoiceArrays, keys: Keys | None = None) -> People:
        data = self.datasets[dataset]
        covariates = self.covariates.matrix(data, rows)
        label = f"{self.seed} {list(self.datasets).index(dataset)}"
        if keys is None:
            keys = person_keys(choices, covariates / self.covariate_scales, rows, self.column_ranges, label)
        return People(dataset, rows, choices, covariates, data.people[WEIGHT].fill_null(1.0).to_numpy()[rows], keys)

    def fitted_people(self, dataset: str) -> People:
        keys = self.keys[dataset] if self.keys else None
        return self.people(dataset, self.datasets[dataset].fitted_rows, self.fitted[dataset], keys)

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

    @cached_property
    def mean_weight(self) -> float:
        datasets = [self.datasets[name] for name in self.fitted]
        return float(np.concatenate([d.occasions[WEIGHT].to_numpy()[d.estimation_sample] for d in datasets]).mean())

    @cached_property
    def seen(self) -> Seen:
        return Seen.on(self.utility, [self.datasets[name] for name in self.fitted])

    def price_columns(self, dataset: str) -> PriceColumns:
        """Find the columns of the model that were made from the price in a dataset."""
        if dataset not in self._price_columns:
            self._price_columns[dataset] = find_price_columns(self.utility, self.datasets[dataset])
        return self._price_columns[dataset]

    @cached_property
    def _price_columns(self) -> dict[str, PriceColumns]:
        return {}

    def variation_in(self, dataset: str) -> Variation:
        """Of its estimation sample. An unfitted dataset's may be empty, and has no coefficients for unseen levels."""
        if dataset not in self._variations:
            data = self.datasets[dataset]
            choices = self.utility.encode(data.choice_sets(data.estimation_sample), skip_unseen=True)
            self._variations[dataset] = measure_variation(choices, len(self.column_ranges))
        return self._variations[dataset]

    @cached_property
    def _variations(self) -> dict[str, Variation]:
        return dict(self.variation)


def read_sample(spec: Spec, each: Each = map) -> Sample:
    """Read the spec's files, learn the encoding from the estimation sample, and encode that."""
    datasets = read_datasets(spec)
    to_fit = [datasets[name] for name in spec.fitted]
    for dataset in to_fit:
        _refuse_nothing_to_fit(dataset)
    terms = learn_terms(spec, to_fit)
    stages = first_stages(spec, build_utility(spec, terms), to_fit)
    for stage in stages:
        datasets[stage.dataset] = with_histories(spec, stage.applied_to(datasets[stage.dataset]))
    to_fit = [datasets[name] for name in spec.fitted]
    terms = terms.with_controls([*map(residual_name, spec.instruments), *names_of(InitialShares, to_fit)])
    utility, covariates = build_utility(spec, terms), resolve_covariates(spec, datasets, terms.initial_membership)
    fitted = {dataset.name: encode_fitted(utility, dataset, each) for dataset in to_fit}
    for dataset in datasets.values():
        utility.report_gaps(dataset)
    variation = {name: measure_variation(choices, len(utility.coefficients), each) for name, choices in fitted.items()}
    matrix = np.vstack([covariates.matrix(dataset, dataset.fitted_rows) for dataset in to_fit])
    measured = {
        "covariate_levels": dict(covariates.levels),
        "origins": {name: origin.tolist() for name, origin in covariates.origins.items()},
        "column_ranges": typical_ranges(variation.values()).tolist(),
        "covariate_scales": np.where(np.ptp(matrix, axis=0) > 0, matrix.std(axis=0), 1.0).tolist(),
        "identified": {name: own.identified.tolist() for name, own in variation.items()},
        "trip_products": trip_products(utility, fitted.values()).tolist(),
    }
    return Sample(datasets, terms.model_copy(update=measured), utility, fitted, variation, spec.estimation.seed, stages)


def encode_fitted(utility: Utility, dataset: Dataset, each: Each = map) -> ChoiceArrays:
    """Return the arrays of a dataset's estimation sample."""
    return pack(each(utility.encode_to_fit, dataset.fitted_batches()))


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
