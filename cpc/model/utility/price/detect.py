"""Finding the shelf columns that the model reads and that were made from the price."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, sum_by
from cpc.data.casts import as_labels, as_numbers, ranks
from cpc.data.columns import INSIDE, LABEL, LIKE, OCCASION, SHELF
from cpc.data.dataset import Dataset
from cpc.data.variables import Formula
from cpc.model.utility.price.cuts import SURELY, columns_read, describing
from cpc.model.utility.price.evidence import (
    NO_CHANCE,
    OF_A_PRICE,
    centred,
    evidence_of_steps,
    explained,
    is_source,
    partners_in_formula,
    repeats_with_price,
    tracks_price,
    varies,
)
from cpc.model.utility.price.followers import Follower, Relation
from cpc.model.utility.terms import Utility

__all__ = ["OF_A_PRICE", "REGULAR", "PriceColumns", "find_price_columns", "relation_called"]

REGULAR = re.compile(r"regular|(base|list|normal)_?price", re.IGNORECASE)
_OF_A_STEP = re.compile(r"price|deal|promo|cheap|discount|tier|band|cut|sale", re.IGNORECASE)
_MOST_ROWS, _MOST_PARTNERS, _MOST_RIVALS, _MOST_PAIRED, _MOST_LEVELS = 3_000, 30, 20, 8, 20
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


def find_price_columns(utility: Utility, dataset: Dataset, *, only_followers: bool = False) -> PriceColumns:
    """Test each column that the model reads against usual functions of the price, on a sample of the shelves.

    `only_followers` skips the slow search for suspects.
    """
    found = PriceColumns()
    if dataset.roles["price"] is None or "price" not in dataset.shelves.columns:
        return found
    roles = ("product", "store", "time", "date", "person", "occasion", "price", "choice", "units", "weight")
    of_roles = {name for role in roles if dataset.roles[role] for name in dataset.aliases(role)}
    # A variable that is only the column of its own name says that the column stays.
    kept = {v.name for v in dataset.variables if isinstance(v, Formula) and v.expression.text.strip('"') == v.name}
    names = sorted(columns_read(utility, dataset) - of_roles - kept)
    rows = _sample(dataset)
    if not names or rows.is_empty():
        return found
    if "regular_price" in rows.columns:
        cuts = describing(dataset, names, as_numbers(dataset.shelves["regular_price"]).to_numpy())
        found.suspects.update({name: f"seems to be {how}" for name, (share, how) in cuts.items() if share >= SURELY})
    others = sorted((n for n in rows.columns if n[0] != "#" and n not in of_roles), key=lambda name: name not in names)
    partners = [name for name in others if rows[name].dtype.is_numeric() or rows[name].dtype == pl.Boolean]
    relations = list(_relations(partners[:_MOST_PARTNERS], rows))
    values = rows.select(r.expression.cast(pl.Float64).alias(str(k)) for k, r in enumerate(relations)).to_numpy().T
    texts = [n for n in (*others, "store") if rows.schema.get(n) == pl.String and rows[n].n_unique() <= _MOST_LEVELS]
    groups = [*dict.fromkeys([*(name for name in names if name in utility.levels), *texts[:_MOST_PARTNERS]])]
    # A price band would itself have to follow.
    groups = [LIKE, *(name for name in groups if evidence_of_steps(rows, name) <= NO_CHANCE)]
    # Of two columns that are made of each other and the price, such as a size and a unit price, the one that varies.
    for name in sorted(set(names) - set(found.suspects), key=lambda name: (-rows[name].n_unique(), name)):
        if name in dataset.of_products and rows[name].n_unique() < 3:
            continue
        if any(name in follower.inputs for follower in found.followers) or REGULAR.search(name):
            continue
        if varies(rows, "price") and not varies(rows, name):
            continue
        taken = {name, *(follower.name for follower in found.followers)}
        tried = [(r, x) for r, x in zip(relations, values, strict=True) if taken.isdisjoint(r.inputs)]
        fitting = () if name in utility.levels else _fitting(name, rows, tried, groups)
        verdict = _verdict(fitting, rows, dataset)
        if isinstance(verdict, Follower):
            found.followers.append(verdict)
        elif only_followers:
            continue
        elif reason := verdict or _suspicion(name, rows, tried, [n for n in partners if n not in taken]):
            found.suspects[name] = reason
    return found


def relation_called(text: str, inputs: Iterable[str], rows: pl.DataFrame) -> Relation | None:
    """Return the relation that has this text and these inputs; None if the shelf rows lack one of them."""
    partners = [name for name in inputs if name in rows.columns and name != "price" and not name.startswith("#")]
    return next((relation for relation in _relations(partners, rows) if relation.text == text), None)


def _sample(dataset: Dataset) -> pl.DataFrame:
    """Whole choice sets, evenly spread, without the outside good or a row that has no price.

    Each has the columns of one occasion on which it was seen, and of that person.
    """
    shelves = dataset.shelves
    used = shelves[SHELF].unique().sort().gather_every(-(-shelves.height // _MOST_ROWS) | 1)
    rows = shelves.filter(pl.col(INSIDE) & pl.col(SHELF).is_in(used.implode()))
    theirs = dict.fromkeys([*dataset.occasions.columns, *dataset.people.columns])
    seen = dataset.of_occasions(
        [SHELF, *(name for name in theirs if name[0] != "#" and name not in rows.columns)],
        np.unique(dataset.shelf_of, return_index=True)[1],
    )
    rows = rows.join(seen, on=SHELF, how="left", maintain_order="left")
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


def _verdict(fitting: Iterable[Follower], rows: pl.DataFrame, dataset: Dataset) -> Follower | str | None:
    """Return the first formula that can be followed, or else why some formula leaves a doubt."""
    doubt = None
    for follower in fitting:
        name, partner = follower.name, _partner(follower.relation)
        if partner and not _is_one_way(follower.relation, rows) and not is_source(rows, partner, name):
            if not is_source(rows, name, partner):
                doubt = doubt or f"is {follower.describe()}, so either it or '{partner}' is made from the price"
        elif theirs := {partner, follower.group} - {None, *dataset.shelves.columns}:
            doubt = f"is {follower.describe()}, where '{theirs.pop()}' is no column of the shelves"
        else:
            return follower
    return doubt


def _partner(relation: Relation) -> str | None:
    return min(relation.inputs - {"price", OCCASION, LABEL}, default=None)


def _is_one_way(relation: Relation, rows: pl.DataFrame) -> bool:
    """Whether the partner cannot be what was computed: it is a regular price or a flag, or the formula loses it."""
    partner = _partner(relation) or ""
    other, x = as_numbers(rows[partner]), rows.select(relation.expression.cast(pl.Float64)).to_series()
    if REGULAR.search(partner) or (other.drop_nulls().is_in([0.0, 1.0]).all() and (x.filter(other == 0) == 0).all()):
        return True
    return (other - as_numbers(rows["price"])).filter(x == 0).round(9).n_unique() > 2 and other.filter(x == 0).ne(
        0
    ).any()


def _fitting(name: str, rows: pl.DataFrame, tried: Tried, groups: list[str]) -> Iterator[Follower]:
    """Yield each formula that gives the column on every row."""
    known = np.isfinite(values := as_numbers(rows[name]).to_numpy())
    y, rows = values[known], rows.filter(known)
    if len(np.unique(y)) < 3:
        return
    decimals = next((d for d in range(9) if np.allclose(y, y.round(d), rtol=1e-12, atol=0)), 9)
    rounding = 0.75 * 10.0**-decimals + 1e-6 * np.abs(y).max()
    # What differs within products counts, as a column that only tells cheap products from dear ones is no price.
    within = centred(y, ranks(rows[LABEL]).to_numpy())
    for group in (None, *groups):
        labels = as_labels(rows[group]).fill_null("") if group else pl.repeat("", rows.height, eager=True)
        code = ranks(labels).to_numpy()
        # Nor is one that only tells the groups apart.
        spread = min(within @ within, (own := centred(y, code)) @ own)
        of_rivals = [pair for pair in tried if group == LIKE and pair[0].text.startswith("the price of")]
        for relation, x in tried if group is None else tried[:2] + of_rivals:
            if not np.isfinite(x := x[known]).all():
                continue
            is_equal = not group and np.abs(y - x).max() <= rounding
            intercept, slope = (np.zeros(1), np.ones(1)) if is_equal else _lines(x, y, code)
            misses = y - intercept[code] - slope[code] * x
            is_exact = is_equal and decimals > 1 and relation.inputs != {"price"}
            fits = np.abs(misses).max() <= rounding and (is_exact or misses @ misses < 0.02 * spread)
            # A line passes through any two points.
            if fits and _count_pairs(code, x) > 2 * len(slope) + bool(group):
                levels = dict(zip(labels, code.tolist(), strict=True))
                lines = {level: (float(intercept[k]), float(slope[k])) for level, k in levels.items()}
                yield Follower(name, relation, group, lines)


def _suspicion(name: str, rows: pl.DataFrame, tried: Tried, partners: list[str]) -> str | None:
    if not varies(rows, name):
        return None
    if evidence_of_steps(rows, name) > (0 if _OF_A_STEP.search(name) else NO_CHANCE):
        return "seems to change where the price passes some level"
    if repeats_with_price(rows, name):
        return "always has the same value when a product has the same price"
    if as_numbers(rows[name]).is_null().all():
        return None
    if relation := _closest(name, rows, tried):
        return f"moves almost exactly with {relation.text}"
    if _follows_by_product(name, rows, [x for relation, x in tried if not _partner(relation)]):
        return "moves almost exactly with some price of the shelf"
    sources = [other for other in partners[:_MOST_PAIRED] if not is_source(rows, name, other)]
    if pair := partners_in_formula(rows, name, sources):
        return f"seems to be made from the price, '{pair[0]}' and '{pair[1]}'"
    if tracks_price(rows, name):
        return "is strongly correlated with the product's price"
    return "is named like a price" if OF_A_PRICE.search(name) and varies(rows, name, SHELF) else None


def _closest(name: str, rows: pl.DataFrame, tried: Tried) -> Relation | None:
    """Find a relation that explains most of the column, and does so through the price."""
    y, product = as_numbers(rows[name]).to_numpy(), ranks(rows[LABEL]).to_numpy()
    price = pl.col("price").cast(pl.Float64, strict=False)
    rank = Relation("the price's rank on the shelf", price.rank().over(OCCASION))
    for relation, x in (*tried, (rank, rows.select(rank.expression).to_series().to_numpy())):
        if (share := explained(x, y, product)) <= _SUSPECT:
            continue
        if (partner := _partner(relation)) is None:
            return relation
        # What the partner explains by itself, or at a steady price, says nothing of the price.
        steady = rows.with_columns(price.mean().over(LABEL)).select(relation.expression.cast(pl.Float64)).to_series()
        alone = max(explained(values.to_numpy(), y, product) for values in (steady, as_numbers(rows[partner])))
        if 1 - share < (1 - alone) / 4 and (_is_one_way(relation, rows) or not is_source(rows, name, partner)):
            return relation
    return None


def _follows_by_product(name: str, rows: pl.DataFrame, figures: list[Floats]) -> bool:
    """Whether, for each product in which it varies, the column moves with one or another of these figures."""
    y, product = as_numbers(rows[name]).to_numpy(), ranks(rows[LABEL]).to_numpy()
    counts = {k: len(np.unique(y[(product == k) & np.isfinite(y)])) for k in np.unique(product)}
    varying = (product == k for k, count in counts.items() if count > 1)
    return max(counts.values()) > 7 and all(
        any(explained(x[own], y[own], product[own]) > 0.98 for x in figures) for own in varying
    )


def _lines(x: Floats, y: Floats, code: Ints) -> tuple[Floats, Floats]:
    """Each group's least-squares intercept and slope; NaN for one whose x never varies."""
    dx, counts = centred(x, code), np.bincount(code)
    squares = sum_by(code, dx * dx)
    slope = sum_by(code, dx * y) / np.where(squares > 1e-20 * sum_by(code, x * x), squares, np.nan)
    return (sum_by(code, y) - slope * sum_by(code, x)) / np.maximum(counts, 1), slope


def _count_pairs(code: Ints, x: Floats) -> int:
    return len(np.unique(code + 1j * x.round(12)))
