"""Initial conditions (Wooldridge 2005): what people bought before the fit begins, as a fixed trait of each.

A loyalty that unfitted purchases started says something of a person's tastes. With those purchases' shares in the
model, the loyalty's coefficient no longer has to stand in for that.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, sum_by
from cpc.data.casts import as_labels, codes, in_natural_order
from cpc.data.columns import FILED_PERSON, OCCASION, PERSON, UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.data.history import levels_bought
from cpc.data.start_up import setting_aside, start_up_weeks, until_first_purchase
from cpc.data.variables import Variable, dependencies_of
from cpc.errors import SpecError, counted, listing
from cpc.model.parameters.labels import initial_share_name
from cpc.model.state.protocol import Remembering
from cpc.model.utility.variation import collinear_columns
from cpc.spec.rules import sides_of
from cpc.spec.schema import Spec

KEY = ("initial_shares",)
_MOST_IN_MEMBERSHIP = 50


@dataclass(frozen=True)
class InitialShares:
    """The person's initial share of the row's level. No later choice changes it, be that real or simulated."""

    column: str
    levels: list[str]
    shares: Floats
    """(people, levels + 1): square roots, less their mean. The last column stands for all other levels, and is 0."""

    remembers = False

    @property
    def name(self) -> str:
        return initial_share_name(self.column)

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset({self.column, FILED_PERSON})

    def values(self, frame: pl.DataFrame) -> pl.Series:
        labels = as_labels(frame[self.column])
        level = codes(labels, self.levels).fill_null(len(self.levels)).to_numpy()
        return pl.Series(self.shares[frame[FILED_PERSON].to_numpy(), level]).set(labels.is_null(), None)

    def describe(self) -> str:
        return f"root of the person's initial share of the {self.column}, centred"


@dataclass(frozen=True)
class InitialShare:
    """The same for one level, as a covariate of membership."""

    name: str
    shares: Floats

    remembers = False
    inputs = frozenset({FILED_PERSON})

    def values(self, frame: pl.DataFrame) -> pl.Series:
        return pl.Series(self.shares[frame[FILED_PERSON].to_numpy()])

    def describe(self) -> str:
        return "root of that initial share, centred"


def remembered_in(spec: Spec, dataset: Dataset) -> list[Remembering]:
    """List the dataset's `last` and `loyalty` variables that the utility reads."""
    names = [side for term in spec.utility for side in ((term,) if term in dataset.names else sides_of(term))]
    return [step for step in dependencies_of(names, dataset.variables).steps if isinstance(step, Remembering)]


def with_initial_shares(spec: Spec, datasets: Mapping[str, Dataset]) -> Mapping[str, Dataset]:
    """Return the datasets with the variables that `initial_shares` asks for."""
    if not spec.initial_shares:
        return datasets
    if not any(remembered_in(spec, datasets[name]) for name in spec.fitted):
        raise SpecError(
            KEY,
            "corrects a `last` or a `loyalty`, and `utility` has neither in a fitted dataset. It does not correct "
            "`experience`, or a column of the files. Remove the key, or define such a variable.",
        )
    started = {name: _started(spec, dataset) for name, dataset in datasets.items()}
    by_level = {name: _by_level(shares) for name, (_, shares) in started.items()}
    fitted = [(started[name][0], by_level[name]) for name in spec.fitted]
    members = _independent(fitted) if max(spec.segments.count) > 1 else []
    result = {}
    for name, (dataset, shares) in started.items():
        added = list[Variable](shares)
        added += [InitialShare(m, by_level[name].get(m, np.zeros(dataset.people.height))) for m in members]
        for taken in (variable.name for variable in added if variable.name in dataset.names):
            raise SpecError(KEY, f"needs the name '{taken}', which '{name}' already has. Rename that.")
        people = dataset.people.with_columns(pl.col(PERSON).alias(FILED_PERSON))
        result[name] = replace(dataset, people=people, variables=(*dataset.variables, *added))
    return result


def names_of(kind: type[InitialShares | InitialShare], datasets: Iterable[Dataset]) -> tuple[str, ...]:
    """Name the datasets' variables of one kind: the terms, or the covariates of membership."""
    return tuple(dict.fromkeys(v.name for dataset in datasets for v in dataset.variables if isinstance(v, kind)))


def _started(spec: Spec, dataset: Dataset) -> tuple[Dataset, list[InitialShares]]:
    """The dataset less any first purchases that are set aside, and the shares of each column that it remembers."""
    columns = dict.fromkeys(variable.remembered for variable in remembered_in(spec, dataset))
    if not columns:
        return dataset, []
    if len(occasions := start_up_weeks(dataset)):
        choosing = occasions[dataset.occasions[UNITS].to_numpy()[occasions] > 0]
        without = len(np.setdiff1d(dataset.person_of, dataset.person_of[choosing]))
        dataset.notes.append(
            f"The initial shares are those of {counted(len(occasions), 'earlier occasion', 'earlier occasions')}."
            + f" {counted(without, 'person has', 'people have')} none, and the mean stands in." * bool(without)
        )
    elif dataset.observed and len(occasions := until_first_purchase(dataset)):
        dataset = _without_first_purchases(dataset, occasions)
    else:
        dataset.notes.append("No purchase precedes its periods, so everybody has the mean initial shares.")
        occasions = occasions[:0]
    return dataset, [_shares(column, dataset, occasions) for column in columns]


def _without_first_purchases(dataset: Dataset, occasions: Ints) -> Dataset:
    if dataset.on_trips:
        raise SpecError(
            KEY,
            f"with `incidence`, it needs purchases before the estimation period, and '{dataset.name}' has none. "
            "Start `periods.estimation` later.",
        )
    rest = setting_aside(dataset, occasions)
    if dataset.fit and len(dataset.estimation_sample) and not len(rest.estimation_sample):
        raise SpecError(
            KEY, f"sets each person's first purchase aside, which leaves nothing to fit in '{dataset.name}'. Remove it."
        )
    dataset.notes.append(
        "No purchase precedes the estimation period, so each person's first gives the initial shares. "
        f"{counted(len(occasions), 'occasion', 'occasions')} up to those cannot be fitted or forecast."
    )
    return rest


def _shares(column: str, dataset: Dataset, occasions: Ints) -> InitialShares:
    """Of all units, the outside good's too, so that they also say how keen a person is on the category."""
    bought = levels_bought(column, KEY, dataset).filter(pl.col(OCCASION).is_in(pl.Series(occasions).implode()))
    levels, count = in_natural_order(bought["level"].unique()), dataset.people.height
    units = np.zeros((count, len(levels) + 1))
    cells = dataset.person_of[bought[OCCASION]], codes(bought["level"], levels).to_numpy()
    np.add.at(units, cells, bought[UNITS].to_numpy())
    totals = sum_by(dataset.person_of[occasions], dataset.occasions[UNITS].to_numpy()[occasions], count)
    known = totals > 0
    # A taste is concave in its share. The plain share overcorrects, by a fifth of a loyalty's coefficient.
    shares = np.sqrt(units / np.where(known, totals, 1.0)[:, None])
    # Centred, the constants stay those of the mean person, who stands in for anybody without such purchases.
    weights = dataset.people[WEIGHT].fill_null(1.0).to_numpy() * known
    if len(dataset.fitted_rows):
        weights = weights * np.isin(np.arange(count), dataset.fitted_rows)
    if not weights.any():
        if dataset.fit and len(dataset.fitted_rows):
            raise SpecError(
                KEY,
                f"no fitted person of '{dataset.name}' bought anything before the estimation period, though others "
                "did. Start `periods.estimation` later, or leave the earlier rows out with `where`.",
            )
        return InitialShares(column, levels, np.zeros_like(shares))
    return InitialShares(column, levels, (shares - weights @ shares / weights.sum()) * known[:, None])


def _by_level(tables: list[InitialShares]) -> dict[str, Floats]:
    return {
        initial_share_name(f"{table.column}[{level}]"): table.shares[:, k]
        for table in tables
        for k, level in enumerate(table.levels)
    }


def _independent(fitted: list[tuple[Dataset, dict[str, Floats]]]) -> list[str]:
    """The shares that are no combination of earlier ones among the fitted people, as a last level's usually is."""
    names = list(dict.fromkeys(name for _, own in fitted for name in own))
    if len(names) > _MOST_IN_MEMBERSHIP:
        raise SpecError(
            KEY,
            f"membership would have a slope for each of {len(names):,} levels ({listing(names, 2)}), and may have "
            f"{_MOST_IN_MEMBERSHIP}. Remember a column with fewer levels, or use `random` in place of `segments`.",
        )
    gram = np.zeros((len(names), len(names)))
    for dataset, own in fitted:
        rows = np.array([own.get(name, np.zeros(dataset.people.height))[dataset.fitted_rows] for name in names])
        rows = np.where(np.abs(rows) > 1e-12, rows, 0.0)  # A share that all have alike centres to rounding error.
        gram += rows @ rows.T
    dependent = collinear_columns(gram)
    return [name for k, name in enumerate(names) if k not in dependent]
