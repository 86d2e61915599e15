"""The prices, amounts and words that the fitted shelves held. Beyond them, a forecast is an extrapolation."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import polars as pl
from pydantic import BaseModel, ConfigDict

from cpc.data.casts import as_labels, as_numbers, in_natural_order
from cpc.data.columns import INSIDE, LABEL, SHELF
from cpc.data.dataset import Dataset
from cpc.data.variables import dependencies_of
from cpc.model.utility.terms import Utility

Range = tuple[float, float]

_POSITION = (
    r"(?i)^((alt|alternative|card|choice|concept|option|position|profile)[ _.-]?(\d\d?|[a-z])"
    r"|left|middle|cent(er|re)|right|top|bottom|first|second|third|fourth)$"
)
_BARE = r"(?i)^(\d\d?|[a-z])$"
"""A label that may be a position or a product."""


class PricesSeen(BaseModel):
    """The lowest and highest price in one dataset."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    overall: Range
    by_level: dict[str, dict[str, Range]]
    by_product: dict[str, Range]
    """Empty for a survey, whose products are only positions."""


class Seen(BaseModel):
    """What the fitted datasets' shelves held, in the columns that the model reads."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    prices: list[PricesSeen]
    amounts: dict[str, Range]
    words: dict[str, list[str]]

    @classmethod
    def on(cls, utility: Utility, fitted: Sequence[Dataset]) -> Self:
        prices, amounts, words = [], dict[str, list[float]](), dict[str, set[str]]()
        for dataset in fitted:
            rows = fitted_shelves(dataset)
            if dataset.roles["price"] and "price" in rows.columns and as_numbers(rows["price"]).count():
                prices.append(_prices(utility, dataset, rows))
            read = {name for column in _read(utility, dataset) for name in dataset.aliases(column)}
            for values in rows.select(name for name in rows.columns if name in read and not name.startswith("#")):
                if values.dtype == pl.String:
                    words.setdefault(values.name, set()).update(values.drop_nulls().unique())
                elif values.name not in utility.levels and len(numbers := as_numbers(values).drop_nulls().to_numpy()):
                    amounts.setdefault(values.name, []).extend([numbers.min(), numbers.max()])
        return cls.model_construct(
            prices=prices,
            amounts={name: (float(min(ends)), float(max(ends))) for name, ends in amounts.items()},
            words={name: in_natural_order(own) for name, own in words.items()},
        )


def fitted_shelves(dataset: Dataset) -> pl.DataFrame:
    """Return the inside rows of the shelves that the estimation sample chose from."""
    used = pl.Series(np.unique(dataset.shelf_of[dataset.estimation_sample]))
    return dataset.shelves.filter(pl.col(INSIDE) & pl.col(SHELF).is_in(used.implode()))


def is_design(utility: Utility, dataset: Dataset, rows: pl.DataFrame) -> bool:
    """Tell whether these rows are a survey's tasks, whose products are only positions on the screen."""
    read = _read(utility, dataset) - dataset.aliases("price")
    names = [name for name in rows.columns if name in read and not name.startswith("#")]
    if rows.is_empty() or not names or dataset.is_market:
        return False
    counts, labels = rows.group_by(LABEL).agg(pl.col(names).n_unique()), rows[LABEL].unique()
    varying = [name for name in names if (counts[name] > 1).all()]
    if labels.str.contains(_POSITION).all():
        return bool(varying)
    levelled = [name for name in varying if name in utility.levels]
    is_bare, is_shop = labels.str.contains(_BARE).all(), dataset.has_stores or dataset.times is not None
    if any(name in utility.levels and (counts[name] == 1).all() and rows[name].n_unique() > 1 for name in names):
        # The products have constants. One changing column may be a promotion, but no product changes its brand.
        return is_bare and ("brand" in map(str.lower, levelled) or (len(levelled) > 1 and not is_shop))
    if not is_shop:
        return bool(levelled or (varying and is_bare))
    if not (levelled and is_bare):
        return False
    # In a market, everybody in one store in one week sees the same shelf.
    place = [role for role in ("store", "time", "date") if dataset.roles[role] and role in rows.columns]
    differs = rows.select(pl.any_horizontal(pl.col(levelled).n_unique().over(LABEL, *place) > 1).any()).item()
    return differs or (not dataset.has_stores and labels.str.contains(r"^\d$").all())


def _read(utility: Utility, dataset: Dataset) -> frozenset[str]:
    return dependencies_of(utility.columns, dataset.variables).columns


def _prices(utility: Utility, dataset: Dataset, rows: pl.DataFrame) -> PricesSeen:
    price, amount = as_numbers(rows["price"]), pl.col("price")

    def by(column: str) -> dict[str, Range]:
        pairs = pl.DataFrame({"level": rows[column], "price": price}).drop_nulls()
        ends = pairs.group_by("level").agg(low=amount.min(), high=amount.max()).sort("level")
        return dict(zip(as_labels(ends["level"]), ends.drop("level").iter_rows(), strict=True))

    levelled = [name for name in utility.levels if name in rows.columns and name not in dataset.aliases("price")]
    return PricesSeen.model_construct(
        overall=price.to_frame().select(low=amount.min(), high=amount.max()).row(0),
        by_level={name: by(name) for name in levelled},
        by_product={} if is_design(utility, dataset, rows) else by(LABEL),
    )
