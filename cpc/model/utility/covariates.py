"""People's columns that move the mean of coefficients or the odds of segments, and their centring."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints
from cpc.data.casts import as_labels, as_numbers, in_natural_order
from cpc.data.columns import WEIGHT
from cpc.data.dataset import Dataset
from cpc.errors import InputError, SpecError, listing, suggest
from cpc.model.utility.terms import Levels, UnseenLevelError
from cpc.spec.schema import Spec

_KEY = ("covariates",)


@dataclass(frozen=True)
class Covariates:
    """How people's columns become centred numbers."""

    levels: Mapping[str, Levels | None]
    """Each of the spec's columns, with its levels unless it is numeric."""
    origins: Mapping[str, Floats]
    """What each dataset's values are centred on."""

    @property
    def names(self) -> list[str]:
        return [name for column in self.levels for name in self.names_of(column)]

    def names_of(self, column: str) -> list[str]:
        levels = self.levels[column]
        return [f"{column}[{name}]" for name in levels.names if name != levels.base] if levels else [column]

    def matrix(self, dataset: Dataset, people: Ints) -> Floats:
        """A column of ones, then the centred covariates: (people, 1 + covariates)."""
        return np.column_stack([np.ones(len(people)), self.uncentred(dataset, people) - self.origins[dataset.name]])

    def uncentred(self, dataset: Dataset, people: Ints) -> Floats:
        columns: list[np.ndarray] = [np.zeros((len(people), 0))]
        for name, levels in self.levels.items():
            values = _values(name, dataset, people)
            if levels is None:
                columns.append(_numbers(values, dataset, people))
                continue
            labels = as_labels(values)
            if unseen := sorted(set(labels.unique()) - set(levels.names)):
                raise UnseenLevelError(f"the fit never saw {listing((f'{name}[{level}]' for level in unseen), 5)}")
            columns += [(labels == level).to_numpy() for level in levels.names if level != levels.base]
        return np.column_stack(columns)


def resolve_covariates(spec: Spec, datasets: Mapping[str, Dataset], added: Iterable[str] = ()) -> Covariates:
    """Learn the levels of the spec's covariates and the `added` ones, and the origin of each dataset's values."""
    listed = spec.covariates
    columns = [name for names in listed.values() for name in names] if isinstance(listed, dict) else listed
    keys = dict.fromkeys(spec.segments.membership, ("segments", "membership")) | dict.fromkeys([*columns, *added], _KEY)
    for (name, key), dataset in product(keys.items(), datasets.values()):
        if name not in dataset.names:
            hint = suggest(name, dataset.names)
            raise SpecError(key, f"'{dataset.name}' has no column '{name}', and every dataset needs it. {hint}")
    people = {name: _entering(dataset) for name, dataset in datasets.items()}
    fitted = [(datasets[name], people[name]) for name in spec.fitted]
    levels = {name: _levels(name, spec.base.get(name), fitted) for name in keys}

    def mean(name: str) -> Floats:
        weights = datasets[name].people[WEIGHT].fill_null(1.0).to_numpy()[people[name]]
        return weights @ Covariates(levels, {}).uncentred(datasets[name], people[name]) / weights.sum()

    if spec.center == "per_dataset":
        return Covariates(levels, {name: mean(name) for name in datasets})
    return Covariates(levels, dict.fromkeys(datasets, mean(spec.target_name)))


def _entering(dataset: Dataset) -> Ints:
    """The people of the estimation sample; everybody, for an unfitted dataset that has none."""
    return dataset.fitted_rows if len(dataset.fitted_rows) else np.arange(dataset.people.height)


def _levels(name: str, base: str | None, fitted: list[tuple[Dataset, Ints]]) -> Levels | None:
    columns = [_values(name, dataset, people) for dataset, people in fitted]
    labels = pl.concat([as_labels(values) for values in columns])
    if base is None and as_numbers(labels.replace(["true", "false"], ["1", "0"])).null_count() < len(labels) / 2:
        return None
    names = in_natural_order(labels.unique())
    if base is not None and base not in names:
        raise SpecError(("base", name), f"no fitted person has the level '{base}'. {suggest(base, names)}")
    if not 1 < len(names) <= 50:
        raise SpecError(
            _KEY, f"'{name}' is text with {len(names):,} levels; it needs 2 to 50. Recode it with a variable."
        )
    return Levels(tuple(names), base or max(names, key=lambda level: (labels == level).sum()))


def _values(name: str, dataset: Dataset, people: Ints) -> pl.Series:
    values = dataset.of_people([name], people, _KEY)[name]
    empty = values.is_null() if values.dtype == pl.String else as_numbers(values).is_null()
    if empty.any():
        raise dataset.empty_value(name, _row(dataset, people[int(empty.to_numpy().argmax())]))
    return values


def _numbers(values: pl.Series, dataset: Dataset, people: Ints) -> Floats:
    numbers = as_numbers(values)
    if numbers.has_nulls():
        index = int(numbers.is_null().to_numpy().argmax())
        origin = dataset.origins.get(values.name, dataset.choices_origin)
        raise InputError(
            f"{origin.place(_row(dataset, people[index]))}: '{values.name}' is '{values[index]}', not a number. "
            "Correct it or, if its values are levels, name one of them under `base`."
        )
    return numbers.to_numpy()


def _row(dataset: Dataset, person: int) -> dict:
    first_occasion = int(np.searchsorted(dataset.person_of, person))
    return dataset.people.row(int(person), named=True) | dataset.occasions.row(first_occasion, named=True)
