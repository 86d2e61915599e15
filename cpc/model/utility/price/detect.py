"""Finding the shelf columns that the model reads and that were made from the price."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, sum_by
from cpc.data.casts import as_labels, as_numbers, ranks
from cpc.data.columns import INSIDE, LABEL, LIKE, OCCASION, SHELF
from cpc.data.dataset import Dataset
from cpc.data.variables import Formula
from cpc.model.utility.price.cuts import SURELY, columns_read, describing
from cpc.model.utility.price.followers import Follower, Relation
from cpc.model.utility.terms import Utility

REGULAR = re.compile(r"regular|(base|list|normal)_?price", re.IGNORECASE)
OF_A_PRICE = re.compile(r"price|prc", re.IGNORECASE)
_OF_A_STEP = re.compile(r"price|deal|promo|cheap|discount|tier|band|cut|sale", re.IGNORECASE)
_MOST_ROWS, _MOST_PARTNERS, _MOST_RIVALS = 3_000, 30, 20
_SUSPECT = 0.9
"""The share of a column's variance within products that a function of the price must explain for it to be named."""

Tried = list[tuple[Relation, Floats]]
"""Relations, each with its value on the rows."""


@dataclass(frozen=True)
class PriceColumns:
    followers: list[Follower] = field(default_factory=list)
    """Those that obey a formula on every row, to their last decimal."""
    suspects: dict[str, str] = field(default_factory=dict)
    """Those that seem to be made from the price, but by no known formula; each with the reason."""


def find_price_columns(utility: Utility, dataset: Dataset) -> PriceColumns:
    """Test each column that the model reads against usual functions of the price, on a sample of the shelves."""
    found = PriceColumns()
    if dataset.roles["price"] is None or "price" not in dataset.shelves.columns:
        return found
    roles = ("product", "store", "time", "date", "person", "occasion", "price", "choice", "units", "weight")
    of_roles = {name for role in roles if dataset.roles[role] for name in dataset.aliases(role)}
    # A variable that is only the column of its own name says that the column stays.
    kept = {v.name for v in dataset.variables if isinstance(v, Formula) and v.expression.text.strip('"') == v.name}
    names = sorted(columns_read(utility, dataset) - of_roles - kept)
    rows = _sample(dataset.shelves)
    if not names or rows.is_empty():
        return found
    if "regular_price" in rows.columns:
        cuts = describing(dataset, names, as_numbers(dataset.shelves["regular_price"]).to_numpy())
        found.suspects.update({name: f"seems to be {how}" for name, (share, how) in cuts.items() if share >= SURELY})
    partners = [n for n in rows.columns if rows[n].dtype.is_numeric() and not n.startswith("#") and n not in of_roles]
    relations = list(_relations(sorted(partners, key=lambda name: name not in names)[:_MOST_PARTNERS], rows))
    values = rows.select(r.expression.cast(pl.Float64).alias(str(k)) for k, r in enumerate(relations)).to_numpy().T
    groups = [LIKE, *(name for name in names if name in utility.levels)]
    # Of two columns that are made of each other and the price, such as a size and a unit price, the one that varies.
    for name in sorted(set(names) - set(found.suspects), key=lambda name: (-rows[name].n_unique(), name)):
        if name in dataset.of_products and rows[name].n_unique() < 3:
            continue
        if any(name in follower.inputs for follower in found.followers) or REGULAR.search(name):
            continue
        taken = {name, *(follower.name for follower in found.followers)}
        tried = [(r, x) for r, x in zip(relations, values, strict=True) if taken.isdisjoint(r.inputs)]
        if name not in utility.levels and (follower := _follower(name, rows, tried, groups)):
            found.followers.append(follower)
        elif reason := _suspicion(name, rows, tried):
            found.suspects[name] = reason
    return found


def _sample(shelves: pl.DataFrame) -> pl.DataFrame:
    """Whole choice sets, evenly spread, without the outside good or a row that has no price."""
    used = shelves[SHELF].unique().sort().gather_every(-(-shelves.height // _MOST_ROWS) | 1)
    rows = shelves.filter(pl.col(INSIDE) & pl.col(SHELF).is_in(used.implode()))
    return rows.filter(as_numbers(rows["price"]).is_not_null()).with_columns(pl.col(SHELF).alias(OCCASION))


def _relations(partners: list[str], rows: pl.DataFrame) -> Iterator[Relation]:
    """The simplest first, as the first that fits is taken."""
    price = pl.col("price").cast(pl.Float64, strict=False)
    yield from (Relation("price", price), Relation("ln(price)", price.log()), Relation("price * price", price * price))
    yield from (Relation("sqrt(price)", price.sqrt()), Relation("1 / price", 1 / price))
    yield Relation("pow(price, 3)", price**3)
    within = {"mean": price.mean(), "lowest": price.min(), "highest": price.max(), "median": price.median()}
    of_the_set = {f"the shelf's {name} price": amount.over(OCCASION) for name, amount in within.items()}
    of_the_set["the others' mean price"] = (price.sum().over(OCCASION) - price) / (price.count().over(OCCASION) - 1)
    for name in products if len(products := rows[LABEL].unique().sort()) <= _MOST_RIVALS else ():
        of_the_set[f"the price of '{name}'"] = pl.when(pl.col(LABEL) == name).then(price).max().over(OCCASION)
    yield from (Relation(text, amount) for text, amount in of_the_set.items())
    # The shelf's own figures come first: a column that holds one of them would itself have to follow.
    for text, other in (of_the_set | {name: pl.col(name).cast(pl.Float64) for name in partners}).items():
        yield from (Relation(f"price / {text}", price / other), Relation(f"price - {text}", price - other))
        yield from (Relation(f"price * {text}", price * other), Relation(f"price + {text}", price + other))
        yield Relation(f"{text} / price", other / price)
        yield Relation(f"ln(price / {text})", (price / other).log())
        yield Relation(f"ln(price) * {text}", price.log() * other)
        yield Relation(f"greatest({text} - price, 0)", (other - price).clip(0))
        yield Relation(f"greatest(price - {text}, 0)", (price - other).clip(0))
        yield from (Relation(f"price < {text}", price < other), Relation(f"price <= {text}", price <= other))


def _follower(name: str, rows: pl.DataFrame, tried: Tried, groups: list[str]) -> Follower | None:
    known = np.isfinite(values := as_numbers(rows[name]).to_numpy())
    y, rows = values[known], rows.filter(known)
    if len(np.unique(y)) < 3:
        return None
    decimals = next((d for d in range(9) if np.allclose(y, y.round(d), rtol=1e-12, atol=0)), 9)
    rounding = 0.75 * 10.0**-decimals + 1e-6 * np.abs(y).max()
    # What differs within products counts, as a column that only tells cheap products from dear ones is no price.
    within = _centred(y, ranks(rows[LABEL]).to_numpy())
    for group in (None, *groups):
        labels = as_labels(rows[group]).fill_null("") if group else pl.repeat("", rows.height, eager=True)
        code = ranks(labels).to_numpy()
        for relation, x in tried if group is None else tried[:2]:
            if not np.isfinite(x := x[known]).all():
                continue
            is_equal = not group and np.abs(y - x).max() <= rounding
            intercept, slope = (np.zeros(1), np.ones(1)) if is_equal else _lines(x, y, code)
            misses = y - intercept[code] - slope[code] * x
            is_exact = is_equal and decimals > 1 and relation.inputs != {"price"}
            fits = np.abs(misses).max() <= rounding and (is_exact or misses @ misses < 0.02 * within @ within)
            # A line passes through any two points.
            if fits and _count_pairs(code, x) > 2 * len(slope) + bool(group):
                levels = dict(zip(labels, code.tolist(), strict=True))
                lines = {level: (float(intercept[k]), float(slope[k])) for level, k in levels.items()}
                return Follower(name, relation, group, lines)
    return None


def _suspicion(name: str, rows: pl.DataFrame, tried: Tried) -> str | None:
    if _OF_A_STEP.search(name) and _steps_with_price(rows.select(LABEL, "price", level=name).drop_nulls()):
        return "seems to change where the price passes some level"
    y, product = as_numbers(rows[name]).to_numpy(), ranks(rows[LABEL]).to_numpy()
    if not rows.select((pl.col(name).n_unique().over(LABEL) > 1).any()).item() or not np.isfinite(y).any():
        return None

    def explains(x: Floats) -> bool:
        both = np.isfinite(x) & np.isfinite(y)
        dx, dy = (_centred(values[both], product[both]) for values in (x, y))
        return bool(both.sum() > 0.9 * np.isfinite(y).sum() and (dx @ dy) ** 2 > _SUSPECT * (dx @ dx) * (dy @ dy) > 0)

    for relation, x in tried:
        # A partner that the column follows by itself says nothing of the price.
        partners = (as_numbers(rows[other]).to_numpy() for other in relation.inputs - {"price", OCCASION, LABEL})
        if explains(x) and not any(map(explains, partners)):
            return f"moves almost exactly with {relation.text}"
    differs = rows.select((pl.col(name).n_unique().over(SHELF) > 1).any()).item()
    return "is named like a price" if OF_A_PRICE.search(name) and differs else None


def _steps_with_price(rows: pl.DataFrame) -> bool:
    """Whether, within each product, every level of the column covers one unbroken range of prices."""
    rows = rows.unique().filter(pl.col("level").n_unique().over(LABEL) > 1).sort(LABEL, "price", "level")
    runs = rows.select(pl.struct(LABEL, "level").rle_id().n_unique()).item()
    is_function = not rows.select(LABEL, "price").is_duplicated().any()
    return is_function and rows.height > runs + 1 and runs == rows.select(LABEL, "level").n_unique()


def _lines(x: Floats, y: Floats, code: Ints) -> tuple[Floats, Floats]:
    """Each group's least-squares intercept and slope; NaN for one whose x never varies."""
    dx, counts = _centred(x, code), np.bincount(code)
    squares = sum_by(code, dx * dx)
    slope = sum_by(code, dx * y) / np.where(squares > 1e-20 * sum_by(code, x * x), squares, np.nan)
    return (sum_by(code, y) - slope * sum_by(code, x)) / np.maximum(counts, 1), slope


def _centred(values: Floats, code: Ints) -> Floats:
    centred = values - (sum_by(code, values) / np.maximum(np.bincount(code), 1))[code]
    return centred * (np.abs(centred) > 1e-11 * np.abs(values))


def _count_pairs(code: Ints, x: Floats) -> int:
    return len(np.unique(code + 1j * x.round(12)))
