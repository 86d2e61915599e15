"""Errors that allow for shocks within groups of occasions, as well as within people (Cameron et al. 2011).

The covariance is equation 18 of docs/methods/estimation.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints, owners
from cpc.data.casts import as_labels, ranks
from cpc.data.columns import INSIDE, OCCASION
from cpc.data.dataset import Dataset
from cpc.errors import SpecError, listing, not_in_fitted
from cpc.estimation.optimize.maximize import Maximum, scores_on
from cpc.estimation.sample import Sample
from cpc.estimation.weights import copies_of
from cpc.model.protocols import Draws
from cpc.model.utility.arrays import ChoiceArrays
from cpc.spec.schema import Estimation

_KEY = ("estimation", "cluster_by")
_DRAWS = Draws(64, stream=6)
_ENOUGH, _FEWEST = 30, 5


@dataclass(frozen=True)
class Groups:
    """The groups of occasions that may share a shock."""

    of_occasions: dict[str, Ints]
    """For each dataset that has the columns, the group of each occasion of its estimation sample."""
    count: int
    share_times: bool
    """Whether some group holds different people at one time, without which it cannot cover a shared shock."""
    warnings: list[str]


def group_occasions(sample: Sample, settings: Estimation) -> Groups | None:
    """Number the combinations of the `cluster_by` columns. Equal values in two datasets are one group."""
    if not (columns := list(dict.fromkeys(settings.cluster_by))):
        return None
    fitted = [sample.datasets[name] for name in sample.fitted]
    if not (having := [dataset for dataset in fitted if set(columns) <= set(dataset.names)]):
        raise not_in_fitted(_KEY, columns, [name for dataset in fitted for name in dataset.names])
    labels = [_labels(dataset, columns) for dataset in having]
    numbers = ranks(pl.concat(labels)).to_numpy().astype(np.int64)
    sizes, name = np.bincount(numbers), listing(columns)
    if len(sizes) < _FEWEST:
        raise SpecError(
            _KEY, f"there are only {len(sizes)} groups of {name}, too few to measure an error. Use finer ones."
        )
    effective, warnings = sizes.sum() ** 2 / np.square(sizes, dtype=float).sum(), []
    if effective < _ENOUGH:
        uneven = f", as good as {effective:.0f} of equal size" * bool(effective < 0.8 * len(sizes))
        warnings.append(
            f"There are too few groups of {name} for `estimation.cluster_by` ({len(sizes)}{uneven}). With under "
            f"{_ENOUGH}, the errors are themselves uncertain and tend to be too small. Fit a longer period if you can."
        )
    parts = np.split(numbers, np.cumsum([len(own) for own in labels])[:-1])
    pairs = list(zip(having, parts, strict=True))
    return Groups(
        {d.name: part for d, part in pairs}, len(sizes), any(_joins_people(*pair) for pair in pairs), warnings
    )


def _joins_people(dataset: Dataset, groups: Ints) -> bool:
    occasions = dataset.estimation_sample
    times = None if dataset.times is None else dataset.times[occasions]
    rows = pl.DataFrame({"group": groups, "time": times, "person": dataset.person_of[occasions]})
    return rows.n_unique() > rows.n_unique(["group", "time"])


def two_way_covariance(maximum: Maximum, groups: Groups, of_people: Floats, settings: Estimation) -> Floats:
    """Widen the sandwich by person, in the optimiser's units, by what different people share within groups.

    It is the part that people and groups have in common, plus whatever each of them adds to that. A negative
    addition can only be noise, and is left out.
    """
    inverse, scores = maximum.curvature.covariance(), _group_scores(maximum, groups)
    by_group, common = np.zeros((groups.count, len(inverse))), np.zeros_like(inverse)
    copies = copies_of(maximum.sample.person_weights, settings)
    for people, group, own in scores:
        np.add.at(by_group, group, own)
        common += own.T @ (own / copies[people, None])
    of_groups, common = (inverse @ products @ inverse for products in (by_group.T @ by_group, common))
    return common + _positive_part(of_people - common, inverse) + _positive_part(of_groups - common, inverse)


def _group_scores(maximum: Maximum, groups: Groups) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yield people, one group of each, and the score of their choices in that group given all their others.

    That is the score of everything, less the score of the rest. Where choices say nothing of tastes, it is the score
    of the group alone.
    """
    sample, learns = maximum.sample, maximum.model.tastes.learns
    whole = scores_on(maximum, sample, _DRAWS) if learns else 0.0
    sizes = [choices.n_people for choices in sample.fitted.values()]
    firsts, pairs, turns = dict(zip(sample.fitted, np.cumsum([0, *sizes]), strict=False)), [], {}
    for name, group in groups.of_occasions.items():
        dataset = sample.datasets[name]
        person = firsts[name] + np.searchsorted(dataset.fitted_rows, dataset.person_of[dataset.estimation_sample])
        own, which = np.unique(np.column_stack([person, group]).astype(np.int64), axis=0, return_inverse=True)
        place = np.arange(len(own)) - np.searchsorted(own[:, 0], own[:, 0])  # among the person's groups
        pairs.append(np.column_stack([own, place]))
        turns[name] = place[which]
    table = np.vstack(pairs)
    for turn in range(count := table[:, 2].max() + 1):
        maximum.problem.likelihood.workers.progress.status(f"Clustering the errors: {turn / count:.0%}")
        fitted = {name: _keeping(sample, name, (own == turn) != learns) for name, own in turns.items()}
        scores = scores_on(maximum, sample.with_choices(fitted), _DRAWS)
        person, group, _ = table[table[:, 2] == turn].T
        yield person, group, (whole - scores if learns else scores)[person]


def _keeping(sample: Sample, name: str, kept: Bools) -> ChoiceArrays:
    """A dataset's fitted arrays with only some occasions of its estimation sample."""
    choices, occasions = sample.fitted[name], sample.datasets[name].estimation_sample
    own = kept[np.searchsorted(occasions, sample.occasions_in_arrays(name))]
    trips = choices.trip_arrays and replace(choices.trip_arrays, weight=choices.trip_arrays.weight * kept)
    return replace(choices.keeping(own[owners(choices.occasion_start)]), trip_arrays=trips)


def _labels(dataset: Dataset, columns: list[str]) -> pl.Series:
    """Each fitted occasion's values of the columns, as one text."""
    batches = (own.columns({OCCASION, INSIDE, *columns}).filter(INSIDE) for own in dataset.fitted_batches())
    rows = pl.concat(own.select(OCCASION, *columns).unique(maintain_order=True) for own in batches)
    for name in columns:
        if rows[name].has_nulls():
            raise SpecError(_KEY, f"'{name}' is empty on some occasions of '{dataset.name}'. Fill it in.")
    if rows.height != len(dataset.estimation_sample):
        raise SpecError(
            _KEY,
            f"{listing(map(repr, columns))} differs between the products of one occasion in '{dataset.name}'. Use "
            "columns of the occasions, such as the week. Shocks to single products within a week are then covered.",
        )
    return pl.select(pl.concat_str([as_labels(rows[name]) for name in columns], separator="\x1f")).to_series()


def _positive_part(matrix: Floats, covariance: Floats) -> Floats:
    """The matrix without its negative eigenvalues, measured against a covariance so that units do not matter."""
    sizes, directions = np.linalg.eigh(covariance)
    known = sizes > 1e-14 * sizes.max(initial=0)
    root, inverse = (directions[:, known] * sizes[known] ** power for power in (0.5, -0.5))
    values, vectors = np.linalg.eigh(inverse.T @ matrix @ inverse)
    return root @ (vectors * np.maximum(values, 0.0)) @ vectors.T @ root.T
