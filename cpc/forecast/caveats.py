"""What an answer holds fixed or leaves out, and so the other question that it may be answering."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Self

import numpy as np
import polars as pl

from cpc.data.columns import INSIDE, LABEL, OCCASION
from cpc.data.dataset import Dataset
from cpc.data.expressions import Expression
from cpc.errors import dotted
from cpc.model.utility.price.followers import Follower


class Doubt(str):
    """A warning that is also a reason not to act on a price."""

    reason: str

    @classmethod
    def of(cls, reason: str, warning: str) -> Self:
        """`reason` completes the sentence "Do not act on this price, because"."""
        doubt = cls(warning)
        doubt.reason = reason
        return doubt


def design_warning(dataset: Dataset) -> Doubt:
    return Doubt.of(
        "the shelves are a survey's tasks, not a market",
        f"The shelves of '{dataset.name}' are a survey's tasks, not a market: its products are positions on the "
        "screen, and what stands in each changes from task to task. Shares, profits and elasticities here describe "
        "that design. Give a shelf: list today's products under `markets`, and name that with --market.",
    )


def follower_notes(followers: Iterable[Follower]) -> list[str]:
    return [f"'{f.name}' is {f.describe()} on the shelves, so it moves when the price does." for f in followers]


def suspect_warnings(suspects: Mapping[str, str], moved: Collection[str], when: str, key: str = "") -> Iterator[str]:
    """Name each column that seems to be made from the price and is not among those `moved` under the key."""
    for name in sorted(suspects.keys() - set(moved)):
        elsewhere = f", or set it in {key}" if key else ""
        yield (
            f"'{name}' {suspects[name]}, but stays as it was {when}. To make it follow, define it from `price` under "
            f"`variables`{elsewhere}. If it should stay, write `variables: {{{name}: {name}}}`."
        )


def nobody_can_leave(dataset: Dataset) -> bool:
    """Tell whether the category's units are the same at any prices: there is no outside good, or nobody chose it."""
    if dataset.on_trips:
        return False
    outside = dataset.shelves.filter(~pl.col(INSIDE))[LABEL].unique()
    if outside.is_empty() or not (dataset.fit and dataset.observed and len(dataset.estimation_sample)):
        return outside.is_empty()
    left = dataset.purchases.filter(pl.col(LABEL).is_in(outside.implode()))[OCCASION]
    return not np.isin(left.to_numpy(), dataset.estimation_sample).any()


def closed_category(dataset: Dataset, consequence: str) -> Doubt:
    unchosen = "" if dataset.shelves[INSIDE].all() else " that anybody chose"
    remedy = "Add the visits that bought none of these products, with `outside` or with `trips` and `incidence`."
    remedy = "Calibrate it to shares of all occasions, which sum to less than 1." if dataset.is_market else remedy
    return Doubt.of(
        "nobody in the model can leave the category",
        f"'{dataset.name}' has no outside good{unchosen}, so nobody can leave the category or join it: {consequence}. "
        + remedy,
    )


def moving_costs(dataset: Dataset, costs: Iterable[Expression], when: str) -> Iterator[str]:
    """Warn of each cost that is made from the price."""
    for cost in costs:
        if dataset.depends_on(cost.inputs, "price"):
            yield (
                f"{dotted(cost.key)}: `{cost.text}` is computed anew {when}, so the cost falls when the price does. "
                "That is right for a commission or a tax. For what the goods cost, give a number or a column of costs."
            )
