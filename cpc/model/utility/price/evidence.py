"""Evidence, from its values alone, that a column was made from the price. Rows are a sample of whole shelves."""

import re
from collections.abc import Sequence
from itertools import combinations
from math import lgamma

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, sum_by
from cpc.data.casts import as_numbers, ranks
from cpc.data.columns import LABEL, SHELF

OF_A_PRICE = re.compile(r"price|prc", re.IGNORECASE)
_OF_A_GAP = re.compile(r"gap|diff|rel|ratio|index|premium|margin|markup|discount|saving|cut|per_", re.IGNORECASE)
NO_CHANCE = 12.0
"""Minus the log of the chance of a pattern, past which it is taken to be no accident."""
_STRONG = 0.8


def centred(values: Floats, code: Ints) -> Floats:
    """Return the values less their group's mean, with rounding errors set to zero."""
    less = values - (sum_by(code, values) / np.maximum(np.bincount(code), 1))[code]
    return less * (np.abs(less) > 1e-11 * np.abs(values))


def explained(x: Floats, y: Floats, code: Ints) -> float:
    """Return the share of y's variance within groups that x explains; 0 if x is missing on many of y's rows."""
    both = np.isfinite(x) & np.isfinite(y)
    if both.sum() <= 0.9 * np.isfinite(y).sum():
        return 0.0
    dx, dy = (centred(values[both], code[both]) for values in (x, y))
    return float((dx @ dy) ** 2 / scale) if (scale := (dx @ dx) * (dy @ dy)) > 0 else 0.0


def varies(rows: pl.DataFrame, name: str, within: str = LABEL) -> bool:
    return bool(rows.select((pl.col(name).drop_nulls().n_unique().over(within) > 1).any()).item())


def is_source(rows: pl.DataFrame, name: str, other: str) -> bool:
    """Of two columns that a formula ties to the price, tell whether `other` is clearly the one made from `name`."""
    for within in (LABEL, SHELF):
        if varies(rows, name, within) != varies(rows, other, within) and varies(rows, "price", within):
            return not varies(rows, name, within)
    by_name = bool(OF_A_PRICE.search(other)) and not OF_A_PRICE.search(name)
    if not varies(rows, "price"):
        return by_name
    own, others = _correlation(rows, name), _correlation(rows, other)
    is_steady = own < min(_by_chance(rows), 0.3)
    if _is_coarser(rows, name, other):
        return by_name or is_steady or own < min(others / 2, _by_chance(rows))
    # A gap to a price that tracks this one hardly moves with either.
    return is_steady and others > 2 * own + 0.1 and not _is_coarser(rows, other, name) and not _OF_A_GAP.search(name)


def evidence_of_steps(rows: pl.DataFrame, name: str) -> float:
    """Weigh, as in `NO_CHANCE`, that each level covers one unbroken range of a product's prices; 0 if it does not."""
    rows = rows.select(LABEL, "price", level=name).drop_nulls().unique()
    rows = rows.filter(pl.col("level").n_unique().over(LABEL) > 1).sort(LABEL, "price", "level")
    runs, levels = (
        rows.select(pl.struct(LABEL, "level").rle_id().n_unique()).item(),
        rows.group_by(LABEL, "level").len(),
    )
    if rows.select(LABEL, "price").is_duplicated().any() or runs != levels.height or rows.height <= runs + 1:
        return 0.0
    counts = levels.group_by(LABEL).agg("len")["len"].to_list()
    return sum(lgamma(sum(own) + 1) - lgamma(len(own) + 1) - sum(lgamma(n + 1) for n in own) for own in counts)


def repeats_with_price(rows: pl.DataFrame, name: str) -> bool:
    """Tell whether a product's equal prices always come with equal values, too often for chance."""
    # Many shoppers see one shelf, many stores one week's offer, and an offer lasts for weeks: none is a repeat.
    rows = rows.select(
        LABEL,
        "price",
        level=name,
        prices=pl.col("price").hash().sum().over(SHELF),
        time="time" if "time" in rows.columns else SHELF,
    ).drop_nulls(["price", "level"])
    if rows.select(LABEL, "price").n_unique() < rows.select(LABEL, "price", "level").n_unique():
        return False
    for same in ("prices", "time"):
        rows = rows.unique([LABEL, "price", same], keep="first", maintain_order=True)
    rows = rows.filter(pl.col("price").ne_missing(pl.col("price").shift().over(LABEL)))
    rows = rows.with_columns(share=pl.len().over(LABEL, "level") / pl.len().over(LABEL))
    # That there is never a display at the regular price does not make the display a function of the price.
    rarer = pl.col("level") != pl.col("level").sort_by("share", "level").last().over(LABEL)
    repeats = rows.filter(rarer & ~pl.struct(LABEL, "price").is_first_distinct())
    return bool(-np.log(repeats["share"].to_numpy()).sum() > NO_CHANCE)


def tracks_price(rows: pl.DataFrame, name: str) -> bool:
    """Tell whether an amount, as against a flag or a few sizes, is strongly correlated with its product's price."""
    is_amount = rows[name].n_unique() > 5 and not _is_coarser(rows, name, "price")
    return is_amount and _correlation(rows, name) > max(_STRONG, _by_chance(rows))


def partners_in_formula(rows: pl.DataFrame, name: str, partners: Sequence[str]) -> tuple[str, str] | None:
    """Find two columns whose sums, products and ratios with the price give this one, as in (price - a) / b."""
    if _correlation(rows, name) < _by_chance(rows):
        return None
    for pair in combinations([other for other in partners if not _is_coarser(rows, name, other)], 2):
        table = rows.select(as_numbers(rows[column]) for column in (name, "price", *pair)).drop_nulls().unique()
        y, price, a, b = table.to_numpy().T
        with np.errstate(all="ignore"):
            terms = [u * v for u in (a**0, a, 1 / a) for v in (b**0, b, 1 / b)]
        alone = np.array([term for term in terms if np.isfinite(term).all() and term.any()]).T
        if len(y) > 50 and _unexplained(y, np.c_[alone, alone * price[:, None]]) < 0.01 * _unexplained(y, alone):
            return pair
    return None


def _unexplained(y: Floats, design: Floats) -> float:
    design = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
    misses = y - design @ np.linalg.lstsq(design, y)[0]
    return float(misses @ misses + 1e-18 * y @ y)


def _correlation(rows: pl.DataFrame, name: str) -> float:
    """With the price, within products, and without its sign."""
    price, values = (as_numbers(rows[column]).to_numpy() for column in ("price", name))
    return float(np.sqrt(explained(price, values, ranks(rows[LABEL]).to_numpy())))


def _by_chance(rows: pl.DataFrame) -> float:
    """The correlation with the price that an unrelated column seldom passes."""
    return float(max(0.1, 3 / np.sqrt(rows.select(LABEL, "price").n_unique())))


def _is_coarser(rows: pl.DataFrame, name: str, other: str) -> bool:
    """Whether it takes at most half as many values within products."""
    return 2 * rows.select(LABEL, name).n_unique() <= rows.select(LABEL, other).n_unique()
