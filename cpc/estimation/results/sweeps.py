"""What an attribute's values add to utility, as a mean over the products that people were offered."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
import scipy

from cpc.arrays import Bools, Floats, owners
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import RULE_DATA, WEIGHT
from cpc.data.dataset import Dataset
from cpc.errors import InputError
from cpc.estimation.sample import Sample
from cpc.model.model import Model
from cpc.model.protocols import Draws
from cpc.model.rules.columns import DISPLAY, FEATURE
from cpc.model.state.experience.history import exposure_of
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.linear_index import LinearIndex
from cpc.model.utility.smoothed_terms import is_estimated
from cpc.model.utility.terms import Term, Utility

Worths = dict[str, Floats]
"""For each value of an attribute, as text, what it is worth to each segment."""

_MOST_ROWS, _MOST_TURNS = 40_000, 8
_DRAWS = Draws(16, stream=40)


@dataclass(frozen=True)
class Rows:
    """Choice sets of the estimation sample, and how much each row counts for each segment."""

    choice_sets: ChoiceSets
    weights: Floats

    def in_turn(self) -> Iterator[Bools]:
        """Yield one row of each choice set at a time. Large sets get a few turns, which start at different rows."""
        owner, sizes = owners(self.choice_sets.starts), np.diff(self.choice_sets.starts)
        turn = (np.arange(self.choice_sets.size) - self.choice_sets.starts[owner] + owner) % sizes[owner]
        return (self.choice_sets.inside & (turn == k) for k in range(min(sizes.max(), _MOST_TURNS)))


def sampled_rows(dataset: Dataset, membership: Floats, repeats: int = 1) -> Rows:
    """Return all fitted occasions, or evenly spaced ones of a large sample. People count alike, as in covariates."""
    sample = dataset.estimation_sample
    size = dataset.shelf_sizes[dataset.shelf_of[sample]].sum() * max(1.0, repeats / 50)
    count = min(len(sample), max(20, int(len(sample) * _MOST_ROWS / size)))
    choice_sets = dataset.choice_sets(sample[np.linspace(0, len(sample) - 1, count).astype(int)])
    person, owner = dataset.person_of[choice_sets.occasion_of], owners(choice_sets.starts)
    shared = np.bincount(dataset.person_of[sample])[person] * np.bincount(owner, choice_sets.inside)[owner].clip(1)
    weights = choice_sets.per_row(WEIGHT) * choice_sets.inside / shared
    return Rows(choice_sets, weights[:, None] * membership[np.searchsorted(dataset.fitted_rows, person)])


@dataclass(frozen=True)
class _Given:
    """A variable whose values are supplied, not computed."""

    name: str

    remembers = False

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset({f"#{self.name}"})

    def values(self, frame: pl.DataFrame) -> pl.Series:
        return frame[f"#{self.name}"]

    def describe(self) -> str:
        return "given"


@dataclass(frozen=True)
class Sweep:
    """Some terms of the utility on some rows, with the `given` variables cut off from what they are made of."""

    utility: Utility
    rows: Rows
    choice_sets: ChoiceSets
    means: Floats
    """(the terms' coefficients, segments). NaN where a coefficient is unknown."""

    @classmethod
    def of(
        cls, utility: Utility, terms: Collection[Term], rows: Rows, given: Collection[str], means: Floats
    ) -> "Sweep":
        """Return the sweep of these terms. `means` has a row for each coefficient of the whole utility."""
        dataset, frame = rows.choice_sets.dataset, rows.choice_sets.columns(given)
        variables = (v.settled() if is_estimated(v) else v for v in dataset.variables)
        cut = replace(dataset, variables=tuple(_Given(v.name) if v.name in given else v for v in variables))
        choice_sets = replace(
            rows.choice_sets, dataset=cut, replaced=tuple(frame[name].alias(f"#{name}") for name in given)
        )
        places = [place for term in terms for place in utility.spans[term.name]]
        return cls(Utility(tuple(terms), utility.levels), rows, choice_sets, means[places])

    def at(self, setting: Mapping[str, object]) -> Floats | None:
        """Return the terms' mean utility for each segment, or None if a variable has no value under this setting."""
        # A price that is compared with its rivals' must change while theirs stay.
        compares = self.utility.compares_alternatives(self.choice_sets.dataset)
        amounts, total = np.zeros(self.means.shape), np.zeros(self.means.shape[1])
        for turn in self.rows.in_turn() if compares else [self.choice_sets.inside]:
            try:
                choices = self.utility.encode(self._with(setting, turn), with_units=False).flat()
            except InputError:
                return None
            for segment, weights in enumerate(self.rows.weights[turn].T):
                values = choices.value[turn] * weights[:, None]
                amounts[:, segment] += np.bincount(choices.column[turn].ravel(), values.ravel(), len(amounts))
                total[segment] += weights.sum()
        return np.where(amounts != 0, amounts * self.means, 0.0).sum(axis=0) / total

    def _with(self, setting: Mapping[str, object], rows: Bools) -> ChoiceSets:
        choice_sets, given = self.choice_sets, {values.name for values in self.choice_sets.replaced}
        for name, value in setting.items():
            column = f"#{name}" if f"#{name}" in given else name
            values = pl.when(pl.Series(rows)).then(pl.lit(value)).otherwise(choice_sets.as_filed(column))
            choice_sets = choice_sets.replacing(column, pl.select(values).to_series())
        return choice_sets


def experience_worths(model: Model, sample: Sample, theta: Floats, rows: Rows) -> dict[str, Worths]:
    """Return each level's mean attraction where it is on offer, for each attribute of `experience` and `product`."""
    choice_sets = rows.choice_sets
    attractions, exposure_history = model.utility.attractions(choice_sets.dataset), exposure_of(choice_sets.dataset)
    if attractions is None or exposure_history is None:
        return {}
    choices, coefficients, found = (
        model.utility.encode(choice_sets),
        _coefficients(model, sample, theta, choice_sets),
        {},
    )
    kinds = attractions.history.kind_levels
    for k, name in enumerate([*(model.utility.experienced or ()), "product"]):
        alone = attractions.history._replace(kind_levels=kinds * (np.arange(kinds.shape[1]) == k))
        values = attractions.scale(coefficients) * replace(attractions, history=alone).unscaled(choices, coefficients)
        values = _by_segment(model, values)
        levels = (
            exposure_history.rows[str(k)][choice_sets.shelf_rows]
            .alias("level")
            .to_frame()
            .with_row_index()
            .drop_nulls()
        )
        found[name] = {
            level.partition(":")[2]: (values[own] * rows.weights[own]).sum(axis=0) / rows.weights[own].sum(axis=0)
            for level, own in levels.group_by("level", maintain_order=True).agg("index").iter_rows()
        }
    return found


def signal_worths(model: Model, sample: Sample, theta: Floats, rows: Rows) -> tuple[Floats, Floats]:
    """Return what a display, and a feature ad, add to a product's log-odds under the promotion rule.

    In a logit, that would be their coefficients.
    """
    rule, choice_sets = model.rule, rows.choice_sets
    choices, coefficients = model.utility.encode(choice_sets), _coefficients(model, sample, theta, choice_sets)
    utility, signals = LinearIndex(choices, coefficients).utility(), choices.extras[RULE_DATA]

    def log_odds(own: np.ndarray, turn: Bools) -> Floats:
        marked = replace(choices, extras={**choices.extras, RULE_DATA: np.where(turn, own, signals)})
        return scipy.special.logit(rule.shares(marked, utility, coefficients)[:, turn])

    def worth(bit: int) -> Floats:
        turns = list(rows.in_turn())
        gains = [log_odds(signals | bit, turn) - log_odds(signals & ~bit, turn) for turn in turns]
        by_segment = _by_segment(model, np.hstack(gains))
        weights = np.vstack([rows.weights[turn] for turn in turns]) * np.isfinite(by_segment)
        return (np.where(weights > 0, by_segment, 0.0) * weights).sum(axis=0) / weights.sum(axis=0)

    return worth(DISPLAY), worth(FEATURE)


def _by_segment(model: Model, values: Floats) -> Floats:
    """Return the mean over each segment's draws, (rows, segments), of values (draws, rows)."""
    return values.reshape(model.tastes.n_segments, -1, values.shape[1]).mean(axis=1).T


def _coefficients(model: Model, sample: Sample, theta: Floats, choice_sets: ChoiceSets) -> Floats:
    """Return (people, coefficients, draws) of the population's tastes. Each segment's draws stand together."""
    name = choice_sets.dataset.name
    people = sample.people(name, choice_sets.people, ChoiceArrays.none(len(choice_sets.people)))
    return model.tastes.population(people, model.inputs(theta, name, people.covariates)).sample(_DRAWS).coefficients
