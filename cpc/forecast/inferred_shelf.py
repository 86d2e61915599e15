"""How far an inferred shelf gives away the held-out purchases that it was inferred from (docs/how-to/receipts.md)."""

import math

import numpy as np
import polars as pl

from cpc.data.casts import as_weeks, week_starts
from cpc.data.columns import INSIDE, LABEL, OCCASION, SHELF, UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.forecast.batch import Batch
from cpc.forecast.caveats import Doubt
from cpc.forecast.cells import Cell
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.inquiry import answered
from cpc.spec.decisions import Conditioning

_STORE, _WEEK, _EARLY = "#store", "#week", "#early"
_ENOUGH_PURCHASES = 25
_TOLERATED = 0.01
"""By how much a shelf may overstate the probabilities of what was bought."""


def given_away(forecaster: Forecaster, cell: Cell) -> str | None:
    """Return why a cell's purchases cannot test a forecast on their inferred shelf, and the remedy; else None.

    If a share q of the units is on the shelf only by its own sale, about as much demand belongs to products that the
    shelf lacks (Good and Turing's rule), so every probability is too high by about q.
    """
    if not _is_inferred(forecaster, cell):
        return None
    week, early = pl.col(_WEEK), pl.col(_EARLY)
    before = (week - week.shift()).over(LABEL)
    after = (
        pl.when(~early | early.shift(-1)).then(week.shift(-1) - week).over(LABEL)
    )  # Early shelves use no later sale.
    first, gap = before.is_null() & after.ne_missing(0.0), pl.min_horizontal(before, after)
    sales = _sales(cell.dataset).sort(LABEL, _WEEK).with_columns(first=first, gap=gap)
    nearby = forecaster.spec.datasets[cell.dataset.name].infer.nearby
    alone = sales.filter(_is_in(cell), pl.col("first") | (pl.col("gap") > nearby))
    if (share := float(alone[UNITS].sum()) / _units(cell)) <= _TOLERATED:
        return None
    firsts, gaps = float(alone.filter("first")[UNITS].sum()) / _units(cell), alone.filter(~pl.col("first"))["gap"]
    steps = [f"raise `infer.nearby` to {math.ceil(max(gaps))}"] if len(gaps) else []
    steps += ["begin the period after the products' first sales"] * (firsts > _TOLERATED)
    return (
        f"{share:.1%} of the units bought there are on the inferred shelf only because they were bought, so the shelf "
        f"gives away the answer. Name a real `shelf`, pool the rare products with `infer.top`, or {' and '.join(steps)}"
    )


def thin_receipts(forecaster: Forecaster) -> Doubt | None:
    """Warn if the target's shelf is inferred from too few purchases to show each store's own prices."""
    dataset = forecaster.target
    if forecaster.spec.datasets[dataset.name].shelf != "infer" or not dataset.has_stores:
        return None
    shelves = dataset.shelf_of[dataset.purchases.filter(INSIDE)[OCCASION]]
    if (per_shelf := len(shelves) / len(np.unique(shelves))) >= _ENOUGH_PURCHASES:
        return None
    return Doubt.of(
        "the shelf is inferred from too few receipts",
        f"The shelf is inferred from {per_shelf:.1f} purchases for each store and week. Unless all stores charge the "
        "same, that makes the response to price too weak, by up to half, and the best price too high. Name a real "
        "`shelf`, or test the price in some stores.",
    )


def check_own_prices(forecaster: Forecaster, cell: Cell, conditioning: Conditioning) -> None:
    """Warn if a cell's purchases are forecast better for having set their own price on an inferred shelf.

    Each purchase that is its store's only sale of the week is scored again at what the other receipts show.
    """
    if not _is_inferred(forecaster, cell):
        return
    dataset = cell.dataset
    inferred = dict.fromkeys(["price", *forecaster.spec.datasets[dataset.name].infer.columns])
    names = [name for name in inferred if name in dataset.shelves.columns]
    others = _without_own_line(dataset, names).filter(_is_in(cell))

    def gained(batch: Batch) -> float:
        blind = choice_sets = batch.choice_sets(dataset, cell.occasions)
        rows = choice_sets.raw({LABEL}).join(others, on=[OCCASION, LABEL], how="left", maintain_order="left")
        for name in names:
            blind = blind.replacing(name, rows[name].fill_null(choice_sets.as_filed(name)))
        views, rule = [batch.encoded(choice_sets), batch.encoded(blind)], batch.forecaster.model.rule
        seen, unseen = batch.each(views, conditioning, rule.probabilities)
        known = (choice_sets.units > 0) & (seen > 0) & (unseen > 0)
        return float((choice_sets.units * choice_sets.per_row(WEIGHT))[known] @ np.log(seen[known] / unseen[known]))

    gain = sum(answered(forecaster, cell, gained)) if others.height else 0.0
    if gain > _TOLERATED * _units(cell):
        forecaster.warn(
            f"The forecasts for {cell} look better than they are: purchases there set their own price on the inferred "
            f"shelf. At the prices that other receipts show, the log-likelihood given history is {gain:,.1f} lower. "
            "Allow for that, or name a real `shelf`."
        )
    else:
        forecaster.note(
            f"The shelf of '{dataset.name}' is inferred from receipts that include the held-out ones. Unless a warning "
            f"says otherwise, that is estimated to raise their purchases' probabilities by under {2 * _TOLERATED:.0%}."
        )


def _is_inferred(forecaster: Forecaster, cell: Cell) -> bool:
    """Tell whether the cell has purchases that were not fitted, and that its shelf was inferred from."""
    return forecaster.spec.datasets[cell.dataset.name].shelf == "infer" and not cell.was_fitted and _units(cell) > 0


def _is_in(cell: Cell) -> pl.Expr:
    return pl.col(OCCASION).is_in(pl.Series(cell.occasions).implode())


def _units(cell: Cell) -> float:
    occasions = cell.dataset.occasions
    return float((occasions[UNITS] * occasions[WEIGHT])[cell.occasions].sum())


def _sales(dataset: Dataset) -> pl.DataFrame:
    """Return each purchase of a product with its weighted units, its shelf, and its store and week."""
    times, occasions = dataset.times, dataset.occasions
    if times is not None and times.dtype.is_temporal():
        times = week_starts(times, dataset.first_weekday)
    places = occasions.select(
        SHELF,
        WEIGHT,
        (pl.col("store") if dataset.has_stores else pl.lit(0)).alias(_STORE),
        (pl.lit(0.0) if times is None else as_weeks(times)).alias(_WEEK),
        pl.col(OCCASION).is_in(pl.Series(dataset.up_to_estimation).implode()).alias(_EARLY),
    )
    sales = dataset.purchases.filter(INSIDE).select(OCCASION, LABEL, UNITS)
    return sales.hstack(places[sales[OCCASION]]).with_columns(pl.col(UNITS) * pl.col(WEIGHT))


def _without_own_line(dataset: Dataset, names: list[str]) -> pl.DataFrame:
    """Return, for each store's only sale of a product in a week, the values that its shelf would otherwise have had.

    Those are the other stores' median that week, or else the chain's in the nearest week; null if there is neither.
    """
    key = [LABEL, _WEEK]
    own = _sales(dataset).with_columns(pl.len().over(*key, _STORE).alias("#sales")).unique([*key, _STORE])
    own = own.join(dataset.shelves.select(SHELF, LABEL, *names), on=[SHELF, LABEL])
    weekly = own.group_by(key).agg(pl.col(names).median(), pl.col(_EARLY).all()).sort(key)
    week, early = pl.col(_WEEK), pl.col(_EARLY)
    ahead = (~early | early.shift(-1)) & (week.shift(-1) - week < (week - week.shift()).fill_null(math.inf))
    nearest = weekly.select(
        *key, *(pl.when(ahead).then(pl.col(n).shift(-1)).otherwise(pl.col(n).shift()).over(LABEL) for n in names)
    )
    own = own.join(nearest, on=key, suffix="#nearest")
    for name in names:
        own = own.sort(*key, name)
        own = own.with_columns(pl.coalesce(_median_of_others(name, key), f"{name}#nearest").alias(name))
    return own.filter(pl.col("#sales") == 1).select(OCCASION, LABEL, *names)


def _median_of_others(name: str, key: list[str]) -> pl.Expr:
    """Return each row's median of its group's other rows, or null. The frame is sorted by the key, then the column."""
    row = pl.int_range(pl.len())
    rank, count = row.over(key), pl.len().over(key).cast(pl.Int64) - 1
    middles = [((count - 1) // 2).clip(0), count // 2]
    low, high = (pl.col(name).gather(row - rank + (k + (k >= rank)).clip(upper_bound=count)) for k in middles)
    return pl.when(count > 0).then((low + high) / 2)
