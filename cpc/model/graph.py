"""The graph: tables -> variables -> utility -> choice rule -> tastes -> dataset link -> likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cpc.arrays import Floats, Ints
from cpc.data.choices import Choices
from cpc.data.columns import WEIGHT
from cpc.data.covariates import Covariates
from cpc.data.dataset import Dataset
from cpc.data.utility import Utility
from cpc.model.keys import person_keys
from cpc.model.link import Link
from cpc.model.nodes import ChoiceRule, People, Tastes
from cpc.model.parameters import Parameters
from cpc.model.variation import Variation, measure_variation


@dataclass(frozen=True)
class Graph:
    datasets: Mapping[str, Dataset]
    utility: Utility
    covariates: Covariates
    rule: ChoiceRule
    tastes: Tastes
    signs: Floats
    """For each coefficient: 1 if it is lognormal, -1 if negative lognormal, else 0."""
    links: Mapping[str, Link]
    parameters: Parameters
    fitted: Mapping[str, Choices]
    """The estimation sample of each fitted dataset."""
    variation: Mapping[str, Variation]
    spreads: Floats
    """The typical range of each coefficient's column within a choice set."""
    covariate_spreads: Floats
    seed: int

    def people(self, dataset: str, rows: Ints, choices: Choices) -> People:
        data = self.datasets[dataset]
        covariates = self.covariates.matrix(data, rows)
        label = f"{self.seed} {list(self.datasets).index(dataset)}"
        keys = person_keys(choices, covariates / self.covariate_spreads, rows, self.spreads, label)
        return People(dataset, rows, choices, covariates, data.people[WEIGHT].fill_null(1.0).to_numpy()[rows], keys)

    def fitted_people(self, dataset: str) -> People:
        return self.people(dataset, self.datasets[dataset].fitted_rows, self.fitted[dataset])

    @property
    def mean_weight(self) -> float:
        datasets = [self.datasets[name] for name in self.fitted]
        return float(np.concatenate([d.occasions[WEIGHT].to_numpy()[d.estimation_sample] for d in datasets]).mean())

    def variation_in(self, dataset: str) -> Variation:
        """Of its estimation sample. An unfitted dataset's may be empty, and has no coefficients for unseen levels."""
        if dataset in self.variation:
            return self.variation[dataset]
        data = self.datasets[dataset]
        choices = self.utility.encode(data.offers(data.estimation_sample), skip_unseen=True)
        return measure_variation(choices, len(self.spreads))

    def inputs(self, theta: Floats, people: People) -> Floats:
        return self.links[people.dataset].inputs(theta, people.covariates)
