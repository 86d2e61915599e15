"""The control function (Petrin and Train 2010): the part of a price that its instruments do not explain, as a term."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, owners
from cpc.data.casts import as_labels, as_numbers, ranks
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import INSIDE, LABEL, OCCASION, RESIDUAL, SHELF
from cpc.data.dataset import Dataset
from cpc.data.prepare.occasions import constant_within
from cpc.data.variables import dependencies_of
from cpc.errors import Key, SpecError, counted, listing, not_in_fitted
from cpc.model.parameters.labels import residual_name
from cpc.model.utility.price.detect import find_price_columns
from cpc.model.utility.terms import INSIDE_TERM, Term, Utility
from cpc.spec.schema import Spec

OTHER_STORES = "other_stores"
_FEWEST_TIMES = 10
_MOST_ALONE = 0.1
"""The share of fitted rows whose product may be in no other store at the time."""


@dataclass(frozen=True)
class FirstStage:
    """The regression of one column on its instruments and on the terms that owe nothing to it, in one dataset."""

    dataset: str
    column: str
    instruments: tuple[str, ...]
    rows: Ints
    """The rows of the shelves that have a residual."""
    values: Floats
    design: Floats
    """(rows, regressors), with the instruments last."""
    coefficients: Floats
    root: Floats
    """A square root of the coefficients' covariance, (regressors, directions)."""
    partial_r_squared: float
    n_rows: int
    """How many rows it was fitted on."""
    warnings: list[str]
    """About the residuals outside the estimation sample, on which forecasts rest."""

    @property
    def covariance(self) -> Floats:
        """Of the instruments' coefficients."""
        return (own := self.root[-len(self.instruments) :]) @ own.T

    @property
    def f_statistic(self) -> float:
        own = self.coefficients[-len(self.instruments) :]
        return float(own @ np.linalg.lstsq(self.covariance, own)[0] / len(own))

    def applied_to(self, dataset: Dataset, shift: Floats | float = 0.0) -> Dataset:
        """Return the dataset with this residual on its shelves, at the coefficients plus a shift."""
        residuals, variable = np.zeros(dataset.shelves.height), _Residual(residual_name(self.column))
        residuals[self.rows] = self.values - self.design @ (self.coefficients + shift)
        shelves = dataset.shelves.with_columns(pl.Series(RESIDUAL + variable.name, residuals))
        return replace(dataset, shelves=shelves, variables=(*(v for v in dataset.variables if v != variable), variable))


@dataclass(frozen=True)
class _Residual:
    """Read from the shelves, so it stays as it was at any other price. An added product has none."""

    name: str

    remembers = False

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset([RESIDUAL + self.name])

    def values(self, frame: pl.DataFrame) -> pl.Series:
        return frame[RESIDUAL + self.name].fill_null(0.0)

    def describe(self) -> str:
        return "what the instruments and the other terms leave unexplained"


def first_stages(spec: Spec, utility: Utility, fitted: Sequence[Dataset]) -> list[FirstStage]:
    """Fit the first stage of each instrumented column, in every fitted dataset that has its instruments."""
    stages = []
    for column, listed in spec.instruments.items():
        key, names = ("instruments", column), tuple(dict.fromkeys(listed))
        having = [d for d in fitted if column in d.names and all(_has(d, name) for name in names)]
        if not having:
            if OTHER_STORES in names and not any(_has(dataset, OTHER_STORES) for dataset in fitted):
                raise SpecError(key, f"`{OTHER_STORES}` needs a dataset with a `store` and a `time`. Name those roles.")
            known = [name for d in fitted for name in (*d.names, OTHER_STORES) if _has(d, name)]
            raise not_in_fitted(key, [column, *names], known)
        stages += [_first_stage(spec, utility, dataset, column, names) for dataset in having]
    return stages


def lacking_warnings(spec: Spec, utility: Utility, dataset: Dataset) -> Iterator[str]:
    """Say which terms are zero in a dataset that is not fitted. Its prices may be plans, so it has no first stage."""
    residuals = {residual_name(column): column for column in spec.instruments}
    lacking = utility.lacking_in(dataset)
    if others := [name for name in lacking if name not in residuals]:
        yield f"'{dataset.name}' lacks {', '.join(others)}, which is zero there."
    for name in (name for name in lacking if name in residuals):
        yield (
            f"'{dataset.name}' has `fit: false`, so it has no first stage and {name} is 0 there, whatever instruments "
            f"it has. That is right if its '{residuals[name]}' is planned or random. If it follows demand, "
            "forecasts miss the shocks: put those rows in a fitted dataset, as a later period or as held-out people."
        )


def _has(dataset: Dataset, name: str) -> bool:
    return name in dataset.names or (name == OTHER_STORES and dataset.has_stores and dataset.times is not None)


def _first_stage(spec: Spec, utility: Utility, dataset: Dataset, column: str, names: tuple[str, ...]) -> FirstStage:
    key, exogenous = ("instruments", column), _exogenous_terms(spec, utility, dataset, column, names)
    shelves, firsts = np.unique(dataset.shelf_of, return_index=True)
    choice_sets = dataset.choice_sets(np.sort(firsts[shelves >= 0]))
    read = {column, INSIDE, LABEL, SHELF, *(name for term in exogenous for name in term.inputs)}
    frame = choice_sets.columns(read | set(names) & set(dataset.names))
    times = frame[SHELF] if dataset.times is None else choice_sets.shelf_times[owners(choice_sets.starts)]
    if OTHER_STORES in names and OTHER_STORES not in dataset.names:
        frame = frame.with_columns(_in_other_stores(choice_sets, frame[column], times))
    for name in (column, *names):
        if not (frame[name].dtype.is_numeric() or frame[name].dtype == pl.Boolean):
            raise SpecError(key, f"'{name}' is not a column of numbers. Correct it, or make a variable that is.")
    values, own = as_numbers(frame[column]).to_numpy(), [as_numbers(frame[name]).to_numpy() for name in names]
    design = np.column_stack([np.ones(frame.height), *(c for term in exogenous for c in _columns(term, frame)), *own])
    known = choice_sets.inside & np.isfinite(design).all(axis=1) & np.isfinite(values)
    to_fit = choice_sets.inside & np.isin(frame[SHELF].to_numpy(), dataset.shelf_of[dataset.estimation_sample])
    for name, instrument in zip(names, own, strict=True):
        empty = np.flatnonzero(to_fit & ~np.isfinite(instrument))
        if len(empty) > (0 if name in dataset.names else _MOST_ALONE * to_fit.sum()):
            raise _empty(key, name, choice_sets, int(empty[0]))
    if alone := int((to_fit & ~known).sum()):
        lacking = counted(alone, "shelf row has", "shelf rows have")
        dataset.notes.append(f"{lacking} no instrument, so {residual_name(column)} is 0 there.")
    later, to_fit, products = choice_sets.inside & ~to_fit, to_fit & known, ranks(frame[LABEL]).to_numpy()
    if dataset.times is not None and times.filter(to_fit).n_unique() >= _FEWEST_TIMES:
        clusters = ranks(times.filter(to_fit)).to_numpy()
    else:  # One price that many people saw is one piece of evidence.
        clusters = np.unique(np.column_stack([products, values, *own])[to_fit], axis=0, return_inverse=True)[1]
    coefficients, root, share = _regress(key, values[to_fit], design[to_fit], names, clusters)
    residuals = pl.DataFrame({"product": frame[LABEL], "time": times, "residual": values - design @ coefficients})
    warnings = list(
        _doubts_about_later(dataset, column, residuals.filter(to_fit), residuals.filter(later).fill_nan(None))
    )
    rows, count = choice_sets.shelf_rows[known], int(to_fit.sum())
    return FirstStage(
        dataset.name, column, names, rows, values[known], design[known], coefficients, root, share, count, warnings
    )


def _doubts_about_later(dataset: Dataset, column: str, fitted: pl.DataFrame, later: pl.DataFrame) -> Iterator[str]:
    """Warn of residuals outside the fit that are unknown, or that stay far from those within it."""
    if unknown := later["residual"].null_count():
        yield (
            f"Outside the fit, '{dataset.name}' has {counted(unknown, 'shelf row', 'shelf rows')} with no instrument, "
            f"so forecasts take {residual_name(column)} to be 0 there. Fill it in."
        )
    residual = pl.col("residual")
    usual = fitted.group_by("product").agg(centre=residual.mean(), spread=residual.std())
    moved = (
        later.drop_nulls()
        .group_by("product")
        .agg(residual.mean(), n=pl.col("time").n_unique())
        .join(usual, on="product")
    )
    limit = pl.col("spread") * pl.max_horizontal(1.0, 4 / pl.col("n").sqrt())
    if len(far := moved.filter((residual - pl.col("centre")).abs() > limit + 1e-9)["product"].sort()):
        yield (
            f"Outside the fit, '{column}' of {listing(far, 4)} is far from what its instruments predict, and forecasts "
            "read the gap as a change in demand: a higher price then raises sales. If these prices were planned, leave "
            "the usual ones in the file, and give the new ones in a scenario."
        )


def _exogenous_terms(spec: Spec, utility: Utility, dataset: Dataset, column: str, names: tuple[str, ...]) -> list[Term]:
    """The terms that describe the shelf alone, and are made from no instrumented column."""
    key, on_shelf = ("instruments", column), {OCCASION, *dataset.shelves.columns}
    of_occasions = (
        dependencies_of(utility.columns, dataset.variables).columns & set(dataset.occasions.columns) - on_shelf
    )
    on_shelf |= set(constant_within(dataset.occasions.select(SHELF, *of_occasions).drop_nulls(SHELF), SHELF))

    def sources(columns: Collection[str]) -> set[str]:
        return {
            alias for name in dependencies_of(columns, dataset.variables).columns for alias in dataset.aliases(name)
        }

    def is_of_shelves(columns: Collection[str]) -> bool:
        found = dependencies_of(columns, dataset.variables)
        return found.columns <= on_shelf and not any(step.remembers for step in found.steps)

    made = find_price_columns(utility, dataset)
    of_price = dataset.aliases("price") | {follower.name for follower in made.followers} | made.suspects.keys()

    def moved_by(name: str) -> set[str]:
        """A size that a price is divided by does not follow demand."""
        return of_price if "price" in sources([name]) else sources([name]) - {OCCASION}

    moving = {source for name in spec.instruments if name in dataset.names for source in moved_by(name)}
    terms = [term for term in utility.terms if term.occurs_in(dataset)]
    if not any(sources(term.inputs) & moved_by(column) for term in terms):
        raise SpecError(
            key, f"no term of `utility` depends on '{column}' in '{dataset.name}'. Name a column that one does."
        )
    for name in (column, *(name for name in names if name in dataset.names)):
        if not is_of_shelves([name]):
            raise SpecError(key, f"'{name}' depends on the shopper in '{dataset.name}'. Use a column of the shelf.")
        if name != column and any(name in {*term.inputs, *sources(term.inputs)} for term in terms):
            raise SpecError(
                key, f"'{name}' is used in `utility`, and an instrument must not itself be a term. Remove one."
            )
        if name != column and sources([name]) & moving:
            raise SpecError(key, f"'{name}' is made from '{column}', so it cannot be its instrument. Use a cost.")
    return [term for term in terms if is_of_shelves(term.inputs) and not sources(term.inputs) & moving]


def _columns(term: Term, frame: pl.DataFrame) -> Floats:
    """A row for each of the term's coefficients."""
    sides = [np.ones((1, frame.height))]
    for factor in term.factors:
        if factor.levels is not None:
            sides.append(np.array(factor.levels)[:, None] == as_labels(frame[factor.name]).to_numpy())
        elif factor.name != INSIDE_TERM:
            sides.append(as_numbers(frame[factor.name]).to_numpy()[None])
    return reduce(lambda a, b: (a[:, None] * b).reshape(-1, frame.height), sides)


def _in_other_stores(choice_sets: ChoiceSets, values: pl.Series, times: pl.Series) -> pl.Series:
    """The mean, over the other stores, of each one's mean for the same product at the same time."""
    stores = choice_sets.dataset.occasions["store"][choice_sets.occasion_of]
    rows = pl.DataFrame({"product": choice_sets.as_filed(LABEL), "time": times, "store": stores})
    place, week = (
        ranks(rows.select(pl.struct(own).rank("dense")).to_series()).to_numpy()
        for own in (rows.columns, ["product", "time"])
    )
    shares, numbers = 1 / np.bincount(place)[place], as_numbers(values).to_numpy()
    own, others = np.bincount(place, shares * numbers)[place], np.bincount(week, shares).round()[week] - 1
    with np.errstate(all="ignore"):
        means = np.where(others > 0, (np.bincount(week, shares * numbers)[week] - own) / others, np.nan)
    return pl.Series(OTHER_STORES, means)


def _regress(key: Key, y: Floats, x: Floats, names: tuple[str, ...], clusters: Ints) -> tuple[Floats, Floats, float]:
    """Least squares: the coefficients, a root of their clustered covariance, and the instruments' partial R²."""
    sizes = np.maximum(np.abs(x).max(axis=0), 1e-300)
    x, others = x / sizes, (x / sizes)[:, : -len(names)]
    if np.linalg.matrix_rank(x) < np.linalg.matrix_rank(others) + len(names):
        raise SpecError(
            key,
            f"{listing(map(repr, names))} adds nothing to the terms of `utility`, or to the other instruments. An "
            "instrument must move the price, and must not itself be a term.",
        )
    inverse = np.linalg.pinv(x, 1e-10)
    residuals, without = y - x @ (inverse @ y), y - others @ np.linalg.lstsq(others, y)[0]
    if residuals @ residuals < 1e-10 * (without @ without):
        raise SpecError(
            key,
            f"{listing(map(repr, names))} gives '{key[-1]}' exactly, so there is no residual to tell a shock by. That "
            "is so for other stores that charge the same prices, and for a cost that was computed from the price.",
        )
    pulls = np.zeros((clusters.max() + 1, len(sizes)))
    np.add.at(pulls, clusters, inverse.T * residuals[:, None])
    values, vectors = np.linalg.eigh(pulls.T @ pulls)
    root = (vectors * np.sqrt(np.maximum(values, 0.0)))[:, values > 1e-12 * values.max()]
    return inverse @ y / sizes, root / sizes[:, None], float(1 - residuals @ residuals / (without @ without))


def _empty(key: Key, name: str, choice_sets: ChoiceSets, row: int) -> Exception:
    if name in choice_sets.dataset.names:
        return choice_sets.dataset.empty_value(name, choice_sets.row(row))
    return SpecError(
        key,
        f"`{OTHER_STORES}` is often unknown, as when no other store has '{choice_sets.row(row)[LABEL]}' at the time. "
        "Leave those times out with `where`, or use another instrument.",
    )
