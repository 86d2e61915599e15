"""Where edited shelves leave the evidence: prices, amounts and nearness to a jump that the fit never saw."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import as_labels, as_numbers
from cpc.data.columns import LABEL, LIKE
from cpc.data.dataset import Dataset
from cpc.data.variables import Formula, dependencies_of
from cpc.errors import listing
from cpc.estimation.sample import Sample
from cpc.model.seen import Range, fitted_shelves
from cpc.model.utility.terms import Utility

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


def prices_seen_for(sample: Sample, rows: pl.DataFrame) -> pl.DataFrame:
    """Give each product of these shelf rows the `low` and `high` price at which the fit saw it.

    A dataset that never had the product by name contributes the prices that it had for all of its levels. A product
    that is like nothing fitted gets the range of all prices.
    """
    levels = [name for name in sample.utility.levels if name in rows.columns]
    products = rows.select(LABEL, *(as_labels(rows[name]) for name in levels)).unique(maintain_order=True)
    ranges, overall = [unknown := np.full((products.height, 2), np.nan)], [unknown]
    for seen in sample.seen.prices:
        overall.append(np.tile(seen.overall, (products.height, 1)))
        shared = (_ranges(products[name], seen.by_level[name]) for name in levels if name in seen.by_level)
        ends = np.array([overall[-1], *shared])
        alike = np.column_stack([ends[:, :, 0].max(axis=0), ends[:, :, 1].min(axis=0)])
        alike[alike[:, 0] > alike[:, 1]] = np.nan
        ranges.append(np.where(np.isnan(own := _ranges(products[LABEL], seen.by_product)), alike, own))
    own, everything = (np.array([np.fmin.reduce(r)[:, 0], np.fmax.reduce(r)[:, 1]]) for r in (ranges, overall))
    low, high = np.where(np.isnan(own), everything, own)
    table = pl.DataFrame({LABEL: products[LABEL], "low": low, "high": high}).fill_nan(None)
    return table.group_by(LABEL, maintain_order=True).agg(pl.col("low").min(), pl.col("high").max())


def _ranges(labels: pl.Series, seen: Mapping[str, Range]) -> Floats:
    return np.array([seen.get(label, (np.nan, np.nan)) for label in labels]).reshape(-1, 2)


def unseen_prices(sample: Sample, rows: pl.DataFrame, subject: str, margin: float = 0.0) -> Iterator[str]:
    """Warn of the products whose prices on these shelf rows are often outside those that the fit saw for them.

    `margin` widens those by a share.
    """
    priced = rows.select(LABEL, price=as_numbers(rows["price"])).join(prices_seen_for(sample, rows), on=LABEL)
    beyond = ~pl.col("price").is_between(pl.col("low") * (1 - margin) - _SLACK, pl.col("high") * (1 + margin) + _SLACK)
    found = priced.filter(beyond.mean().over(LABEL) >= _NOTABLE).unique(LABEL).sort(LABEL)
    if found.height:
        names = (f"{name} ({low:g} to {high:g})" for name, _, low, high in found.iter_rows())
        yield f"{subject} is outside the prices seen for {listing(names, 4)}: {EXTRAPOLATION}"


def unseen_amounts(sample: Sample, given: Iterable[pl.Series]) -> Iterator[str]:
    """Warn of the numeric columns of the model that are given values beyond those in every fitted dataset."""
    for values in given:
        if values.name not in sample.seen.amounts or not values.dtype.is_numeric():
            continue
        (low, high), numbers = sample.seen.amounts[values.name], as_numbers(values).drop_nulls().to_numpy()
        if (beyond := (numbers < low - _SLACK) | (numbers > high + _SLACK)).any():
            yield (
                f"'{values.name}' is set to {numbers[beyond][0]:g}, outside the values seen ({low:g} to {high:g}): an "
                "extrapolation. Keep to those values, or read the result as a guess."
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


def unlent_variables(utility: Utility, dataset: Dataset, rows: pl.DataFrame) -> Iterator[str]:
    """Warn that `like` lends a product's constant, but not an expression that tests for the product's name."""
    names, steps = dataset.aliases("product"), dependencies_of(utility.columns, dataset.variables).steps
    naming = [own.name for own in steps if isinstance(own, Formula) and own.inputs & names and own.name not in names]
    if naming and len(copies := rows.filter(pl.col(LIKE) != pl.col(LABEL))[LABEL].unique().sort()):
        yield (
            f"`like` does not lend {listing(map(repr, naming), 3)} to {listing(copies, 3)}, because an expression "
            "sees the product's own name. To lend it, base it on a column of the products, such as the brand."
        )
