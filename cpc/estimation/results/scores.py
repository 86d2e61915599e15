"""MaxDiff scores: each item's chance of being the best among average items, rescaled to sum to 100."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import polars as pl
import scipy

from cpc.arrays import Floats
from cpc.data.answers.stages import has_worst
from cpc.data.columns import WEIGHT
from cpc.data.dataset import Dataset
from cpc.estimation.inference.delta import delta_method
from cpc.estimation.results.records import Covariance, Parameter, Score
from cpc.estimation.sample import Sample
from cpc.model.derived import mean_in
from cpc.model.model import Model
from cpc.model.utility.terms import INSIDE_TERM


def rescaled(utilities: Floats, shown: float) -> Floats:
    """Return the scores of utilities along the last axis, where a task shows so many items."""
    chances = scipy.special.expit(utilities - utilities.mean(axis=-1, keepdims=True) - np.log(shown - 1))
    return 100 * chances / chances.sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class MaxDiff:
    """A dataset of best and worst answers, under a model that has nothing but a constant for each item."""

    model: Model
    dataset: Dataset
    coefficients: Mapping[str, str | None]
    """Each item's, or None for the base."""
    shown: float

    @classmethod
    def of(cls, model: Model, sample: Sample) -> Self | None:
        for dataset in (sample.datasets[name] for name in sample.fitted if has_worst(sample.datasets[name].stages)):
            terms = [term for term in model.utility.listed if term.name != INSIDE_TERM and term.occurs_in(dataset)]
            if len(terms) == 1 and (levels := model.utility.levels.get(name := terms[0].name)):
                items = {item: None if item == levels.base else f"{name}[{item}]" for item in levels.names}
                sets = dataset.choice_sets(dataset.estimation_sample)
                return cls(model, dataset, items, float(sets.inside.sum() / len(sets.occasions)))
        return None

    def with_scores(self, people: pl.DataFrame) -> pl.DataFrame:
        """Return the table of people with a column for each item, from their posterior means in this dataset."""
        own = pl.col("dataset") == self.dataset.name
        scores = zip(self.coefficients, self._of_people(people).T, strict=True)
        return people.with_columns(pl.when(own).then(pl.Series(s)).alias(f"score({item})") for item, s in scores)

    def scores(
        self, people: pl.DataFrame, parameters: Mapping[str, Parameter], covariance: Covariance | None
    ) -> list[Score]:
        """Return the mean of people's scores, highest first. It has an error where everybody's are the same."""
        weights = self.dataset.people[WEIGHT].fill_null(1.0).to_numpy()[self.dataset.fitted_rows]
        means = np.average(self._of_people(people.filter(dataset=self.dataset.name)), axis=0, weights=weights)
        alike, rows = not (self.model.tastes.learns or self.model.covariates.names), []
        for k, item in enumerate(self.coefficients):
            error = delta_method(partial(self._score, k), parameters, covariance) if alike else None
            rows.append(Score(item=item, score=means[k], std_error=error.std_error if error else None))
        return sorted(rows, key=lambda row: -row.score)

    def _of_people(self, people: pl.DataFrame) -> Floats:
        columns = [people[name] if name else np.zeros(people.height) for name in self.coefficients.values()]
        return rescaled(np.column_stack(columns), self.shown)

    def _score(self, place: int, values: Mapping[str, float]) -> float:
        names = self.coefficients.values()
        utilities = [mean_in(self.model, self.dataset.name, name, 1)(values) if name else 0.0 for name in names]
        return float(rescaled(np.array(utilities), self.shown)[place])
