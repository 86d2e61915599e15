"""The `promotions` section, settled against a dataset: its shelves with each lever on or off."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import as_flags, as_numbers
from cpc.data.columns import LABEL
from cpc.data.dataset import Dataset
from cpc.data.expressions import parse
from cpc.errors import SpecError, suggest
from cpc.forecast.scenarios import changed, matching, with_values
from cpc.model.utility.price.cuts import DESCRIPTIONS, IS_CUT, PERHAPS, ROUNDING, SURELY, columns_read, describing
from cpc.model.utility.price.followers import Follower
from cpc.model.utility.terms import Utility
from cpc.spec.decisions import Change, Promotions
from cpc.spec.rules import Promotion

LEVERS = ("price_cut", "display", "feature")
_KEY = ("promotions",)


@dataclass(frozen=True)
class PromotionLevers:
    """The price cut, display and feature that a plan can switch on for some products."""

    dataset: Dataset
    section: Promotions
    rows: pl.Series
    """The shelf rows of the promoted products."""
    regular: Floats
    cut: float
    signals: Mapping[str, str]
    """The column of `display` and of `feature`, where the model reads one."""
    followers: Mapping[str, str]
    """Columns that describe the cut, and how."""

    @property
    def combinations(self) -> list[dict[str, bool]]:
        """No promotion first, then each lever alone, and so on."""
        levers = ["price_cut", *self.signals]
        settings = sorted(product((True, False), repeat=len(levers)), key=sum)
        return [dict.fromkeys(LEVERS, False) | dict(zip(levers, problem, strict=True)) for problem in settings]

    def under(self, levers: Mapping[str, bool]) -> Dataset:
        price, shelves = self.regular * (1 - self.cut * levers["price_cut"]), self.dataset.shelves
        values = {"price": price} | {
            name: DESCRIPTIONS[how](price, self.regular) for name, how in self.followers.items()
        }
        values |= {column: np.full(len(price), int(levers[signal])) for signal, column in self.signals.items()}
        for column, new in values.items():
            shelves = with_values(self.dataset, shelves, column, _like(shelves[column], new), self.rows, _KEY)
        if self.section.set:
            shelves = changed(self.dataset, shelves, Change.model_validate(self.section.set), (*_KEY, "set"), self.rows)
        return replace(self.dataset, shelves=shelves)


def resolve_levers(
    section: Promotions, rule: Promotion | None, utility: Utility, dataset: Dataset, warn: Callable[[str], None]
) -> PromotionLevers:
    """Find the products to promote, and the columns through which each lever reaches the model."""
    assert section.products is not None
    rows = matching(dataset, dataset.shelves, section.products, (*_KEY, "products"))
    read = columns_read(utility, dataset)
    price, regular = as_numbers(dataset.shelves["price"]).to_numpy(), _regular_prices(section, dataset)
    if regular is None:
        warn(
            "No regular price is known, so the cut is taken off the shelf's price, with any cut that it already has, "
            "and columns that describe a cut stay as they were. Name it with `promotions.regular_price`."
        )
    base = price if regular is None else regular
    if (unknown := rows.to_numpy() & ~(base > 0)).any():
        product = dataset.shelves[LABEL][int(unknown.argmax())]
        raise SpecError(_KEY, f"'{product}' has no regular price above 0 on some shelf. Give it one.")

    signals = _signals(section, rule, dataset, read, warn)
    others = read - {*signals.values(), *section.set, *(v.name for v in dataset.variables if isinstance(v, Follower))}
    found = describing(dataset, others, base) if regular is not None else {}
    followers = {name: how for name, (share, how) in found.items() if share >= SURELY}
    if rule and rule.price_cut in others:
        followers[rule.price_cut] = IS_CUT
    for name, (share, how) in found.items():
        if share >= PERHAPS and name not in followers:
            warn(f"'{name}' is often {how}, but not always, so it stays as it was. `promotions.set` can move it.")
    cut = section.cut or _usual_cut(price[rows.to_numpy()], base[rows.to_numpy()])
    return PromotionLevers(dataset, section, rows, base, cut, signals, followers)


def _regular_prices(section: Promotions, dataset: Dataset) -> Floats | None:
    if section.regular_price is None and "regular_price" not in dataset.shelves.columns:
        return None
    expression = parse(section.regular_price or "regular_price", (*_KEY, "regular_price"), dataset.spellings)
    return as_numbers(expression.evaluate(dataset.on_shelves(expression, dataset.shelves))).to_numpy()


def _signals(
    section: Promotions, rule: Promotion | None, dataset: Dataset, read: set[str], warn: Callable[[str], None]
) -> dict[str, str]:
    signals = {}
    for signal in LEVERS[1:]:
        named = getattr(section, signal)
        column = named or getattr(rule, signal, signal)
        if column in dataset.shelves.columns and (column in read or section.set):
            signals[signal] = column
        elif named or (rule and column in dataset.names):
            known = sorted(read & set(dataset.shelves.columns))
            raise SpecError(
                (*_KEY, signal),
                f"'{column}' is no shelf column that the model reads. Name one that turns it on at 1 and off at 0. "
                + suggest(column, known),
            )
        else:
            warn(f"The model reads no column '{column}', so there is no {signal}. `promotions.{signal}` names another.")
    if len(set(signals.values())) < len(signals):
        raise SpecError(_KEY, "`display` and `feature` are one column. Name it for one of them.")
    return signals


def _usual_cut(price: Floats, regular: Floats) -> float:
    depths = 1 - price / regular
    if not (depths > ROUNDING).any():
        raise SpecError(_KEY, "no cut of these products' price is seen in that period. Give its depth: --cut 0.2.")
    return float(depths[depths > ROUNDING].mean())


def _like(column: pl.Series, values: np.ndarray) -> pl.Series:
    """In the spelling of a column that writes 0 and 1 as words."""
    series = pl.Series(values, nan_to_null=True)
    if column.dtype != pl.String:
        return series
    words = column.drop_nulls().unique(maintain_order=True)
    spelling = dict(zip(as_flags(words), words, strict=True))
    return (series > 0).replace_strict({on: spelling.get(on, str(int(on))) for on in (False, True)})
