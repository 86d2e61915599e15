"""Where edited shelves leave the evidence: prices, amounts and nearness to a jump that the fit never saw."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import as_labels, as_numbers
from cpc.data.columns import INSIDE, LABEL, SHELF
from cpc.data.dataset import Dataset
from cpc.data.variables import dependencies_of
from cpc.errors import listing
from cpc.estimation.sample import Sample
from cpc.model.model import Model

EXTRAPOLATION = "an extrapolation, which rests on the form of the price term. Compare with another, such as ln(price)."
PRICED = "#priced"
"""Marks the shelf rows to which `pricing.set` applies."""
_SLACK = 1e-9
_NOTABLE = 0.25
"""The share of a product's edited rows that must be outside its prices for a warning."""
_MARGINS = np.geomspace(1e-4, 0.4, 28)
_MOST_ROWS = 5_000
_AT_A_JUMP = 0.05
"""The share of the rows that must be near a jump for a warning. One store's can be enough to draw a price there."""
_POSITION = (
    r"(?i)^((alt|alternative|card|choice|concept|option|position|profile)[ _.-]?(\d\d?|[a-z])"
    r"|left|middle|cent(er|re)|right|top|bottom|first|second|third|fourth)$"
)
_BARE = r"(?i)^(\d\d?|[a-z])$"
"""A label that may be a position or a product."""


def fitted_shelves(dataset: Dataset) -> pl.DataFrame:
    """Return the inside rows of the shelves that the estimation sample chose from."""
    used = pl.Series(np.unique(dataset.shelf_of[dataset.estimation_sample]))
    return dataset.shelves.filter(pl.col(INSIDE) & pl.col(SHELF).is_in(used.implode()))


def is_design(model: Model, dataset: Dataset, rows: pl.DataFrame) -> bool:
    """Tell whether these rows are a survey's tasks, whose products are only positions on the screen."""
    read = dependencies_of(model.utility.columns, dataset.variables).columns - dataset.aliases("price")
    names = [name for name in rows.columns if name in read and not name.startswith("#")]
    if rows.is_empty() or not names:
        return False
    counts, labels = rows.group_by(LABEL).agg(pl.col(names).n_unique()), rows[LABEL].unique()
    varying = [name for name in names if (counts[name] > 1).all()]
    if labels.str.contains(_POSITION).all():
        return bool(varying)
    levelled = [name for name in varying if name in model.utility.levels]
    is_bare, is_market = labels.str.contains(_BARE).all(), dataset.has_stores or dataset.times is not None
    if any(name in model.utility.levels and (counts[name] == 1).all() and rows[name].n_unique() > 1 for name in names):
        # The products have constants. One changing column may be a promotion, but no product changes its brand.
        return is_bare and ("brand" in map(str.lower, levelled) or (len(levelled) > 1 and not is_market))
    if not is_market:
        return bool(levelled or (varying and is_bare))
    if not (levelled and is_bare):
        return False
    # In a market, everybody in one store in one week sees the same shelf.
    place = [role for role in ("store", "time", "date") if dataset.roles[role] and role in rows.columns]
    differs = rows.select(pl.any_horizontal(pl.col(levelled).n_unique().over(LABEL, *place) > 1).any()).item()
    return differs or (not dataset.has_stores and labels.str.contains(r"^\d$").all())


def prices_seen_for(model: Model, sample: Sample, rows: pl.DataFrame) -> pl.DataFrame:
    """Give each product of these shelf rows the `low` and `high` price at which the fit saw it.

    A dataset that never had the product by name contributes the prices that it had for all of its levels. A product
    that is like nothing fitted gets the range of all prices.
    """
    levels = [name for name in model.utility.levels if name in rows.columns]
    products = rows.select(LABEL, *(as_labels(rows[name]) for name in levels)).unique(maintain_order=True)
    ranges, overall = [unknown := np.full((products.height, 2), np.nan)], [unknown]
    for dataset in (sample.datasets[name] for name in sample.fitted):
        seen = fitted_shelves(dataset)
        if dataset.roles["price"] is None or "price" not in seen.columns:
            continue
        overall.append(_ranges(products.with_columns(pl.lit("true").alias(INSIDE)), seen, INSIDE))
        shared = [name for name in levels if name in seen.columns and name not in dataset.aliases("price")]
        ends = np.array([overall[-1], *(_ranges(products, seen, name) for name in shared)])
        alike = np.column_stack([ends[:, :, 0].max(axis=0), ends[:, :, 1].min(axis=0)])
        alike[alike[:, 0] > alike[:, 1]] = np.nan
        own = alike if is_design(model, dataset, seen) else _ranges(products, seen, LABEL)
        ranges.append(np.where(np.isnan(own), alike, own))
    own, everything = (np.array([np.fmin.reduce(r)[:, 0], np.fmax.reduce(r)[:, 1]]) for r in (ranges, overall))
    low, high = np.where(np.isnan(own), everything, own)
    table = pl.DataFrame({LABEL: products[LABEL], "low": low, "high": high}).fill_nan(None)
    return table.group_by(LABEL, maintain_order=True).agg(pl.col("low").min(), pl.col("high").max())


def _ranges(products: pl.DataFrame, seen: pl.DataFrame, column: str) -> Floats:
    """The lowest and highest price seen with each product's value of the column, (products, 2)."""
    prices, amount = pl.DataFrame({column: as_labels(seen[column]), "#": as_numbers(seen["price"])}), pl.col("#")
    ends = prices.group_by(column).agg(amount.min().alias("#low"), amount.max().alias("#high"))
    return products.join(ends, on=column, how="left", maintain_order="left").select("#low", "#high").to_numpy()


def unseen_prices(model: Model, sample: Sample, rows: pl.DataFrame, subject: str, margin: float = 0.0) -> Iterator[str]:
    """Warn of the products whose prices on these shelf rows are often outside those that the fit saw for them.

    `margin` widens those by a share.
    """
    priced = rows.select(LABEL, price=as_numbers(rows["price"])).join(prices_seen_for(model, sample, rows), on=LABEL)
    beyond = ~pl.col("price").is_between(pl.col("low") * (1 - margin) - _SLACK, pl.col("high") * (1 + margin) + _SLACK)
    found = priced.filter(beyond.mean().over(LABEL) >= _NOTABLE).unique(LABEL).sort(LABEL)
    if found.height:
        names = (f"{name} ({low:g} to {high:g})" for name, _, low, high in found.iter_rows())
        yield f"{subject} is outside the prices seen for {listing(names, 4)}: {EXTRAPOLATION}"


def unseen_amounts(sample: Sample, given: Iterable[pl.Series]) -> Iterator[str]:
    """Warn of the numeric columns of the model that are given values beyond those in every fitted dataset."""
    datasets = [sample.datasets[name] for name in sample.fitted]
    for values in given:
        name = values.name
        having = [d for d in datasets if name in d.shelves.columns and d.depends_on(sample.utility.columns, name)]
        if not (having and values.dtype.is_numeric()) or name in sample.utility.levels:
            continue
        seen = pl.concat(as_numbers(fitted_shelves(dataset)[name]) for dataset in having).drop_nulls().to_numpy()
        numbers = as_numbers(values).drop_nulls().to_numpy()
        if len(seen) and (beyond := (numbers < seen.min() - _SLACK) | (numbers > seen.max() + _SLACK)).any():
            yield (
                f"'{name}' is set to {numbers[beyond][0]:g}, outside the values seen ({seen.min():g} to "
                f"{seen.max():g}): an extrapolation. Keep to those values, or read the result as a guess."
            )


def unseen_jumps(sample: Sample, dataset: Dataset, rows: pl.DataFrame, subject: str) -> Iterator[str]:
    """Warn where many of these shelf rows are much nearer to a jump in a term, such as a deal flag, than any fitted."""
    fitted = [sample.datasets[name] for name in sample.fitted if sample.datasets[name].roles["price"]]
    for name in [name for name in sample.utility.columns if name in dataset.names]:
        if (here := _margins(dataset, rows, name)) is None:
            continue
        seen = [m for d in fitted if name in d.names and (m := _fitted_margins(d, dataset, name)) is not None]
        for side, own in enumerate(np.quantile(here, _AT_A_JUMP, axis=1, method="lower") if seen else ()):
            known = np.hstack(seen)[side]
            nearest = np.quantile(known[np.isfinite(known)], 0.01, method="lower") if np.isfinite(known).any() else 0
            if nearest > 2 * own:
                yield (
                    f"{subject} sits on a jump: '{name}' changes within {own:.2%} of it, but the fit saw hardly a "
                    f"price within {nearest * _MARGINS[0] / _MARGINS[1]:.0%} of that jump. So the whole effect of "
                    f"'{name}' goes to a depth of cut, or a gap, that was never seen. Keep further from the jump."
                )


def _fitted_margins(fitted: Dataset, edited: Dataset, name: str) -> Floats | None:
    """Where the files hold a term as a plain column, its jumps are taken to be those of the rule that now sets it."""
    rows = fitted_shelves(fitted)
    if (own := _margins(fitted, rows, name)) is not None:
        return own
    return _margins(edited, rows.with_columns(pl.lit(True).alias(PRICED)), name)


def _margins(dataset: Dataset, rows: pl.DataFrame, name: str) -> Floats | None:
    """The relative rise and fall in price that change a step function of it, (2, rows); None for any other term."""
    dependencies, rows = (
        dependencies_of([name], dataset.variables),
        rows.gather_every(-(-rows.height // _MOST_ROWS) or 1),
    )
    if not (dependencies.steps and dataset.depends_on([name], "price") and dependencies.columns <= set(rows.columns)):
        return None
    price, aliases = as_numbers(rows["price"]), dataset.aliases("price") & set(rows.columns)

    def at(factor: float) -> pl.Series:
        return dependencies.apply(rows.with_columns((price * factor).alias(alias) for alias in aliases))[name]

    before = at(1.0)
    if rows.is_empty() or (before.ne_missing(at(1 + 1e-7)) & before.ne_missing(at(1 - 1e-7))).any():
        return None
    flips = np.array([[before.ne_missing(at(1 + sign * margin)) for margin in _MARGINS] for sign in (1, -1)])
    return np.where(flips.any(axis=1), _MARGINS[flips.argmax(axis=1)], np.inf)
