"""What an answer holds fixed or leaves out, and so the other question that it may be answering."""

from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np
import polars as pl

from cpc.data.casts import as_flags
from cpc.data.columns import INSIDE, LABEL, OCCASION
from cpc.data.dataset import Dataset
from cpc.data.expressions import Expression
from cpc.data.variables import dependencies_of
from cpc.errors import dotted, listing
from cpc.model.model import Model
from cpc.model.utility.price.followers import Follower

_MOST_OCCASIONS, _FEWEST_REPEATS = 2_000, 30


def design_warning(dataset: Dataset) -> str:
    return (
        f"The shelves of '{dataset.name}' are a survey's tasks, not a market: its products are positions on the "
        "screen, and what stands in each changes from task to task. Shares, profits and elasticities here describe "
        "that design. Give a shelf: a scenario that lists today's products under `add`, and `drop`s the tasks' own."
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


def closed_category(dataset: Dataset, consequence: str) -> str:
    unchosen = "" if dataset.shelves[INSIDE].all() else " that anybody chose"
    return (
        f"'{dataset.name}' has no outside good{unchosen}, so nobody can leave the category or join it: {consequence}. "
        "Add the visits that bought none of these products, with `outside` or with `trips` and `incidence`."
    )


def moving_costs(dataset: Dataset, costs: Iterable[Expression], when: str) -> Iterator[str]:
    """Warn of each cost that is made from the price."""
    for cost in costs:
        if dataset.depends_on(cost.inputs, "price"):
            yield (
                f"{dotted(cost.key)}: `{cost.text}` is computed anew {when}, so the cost falls when the price does. "
                "That is right for a commission or a tax. For what the goods cost, give a number or a column of costs."
            )


def short_run(model: Model, dataset: Dataset, *, repeats: bool) -> str | None:
    """Say what of people's history is held as it was. `repeats` is whether anybody has a later occasion to feel it."""
    if dataset.on_trips:
        return (
            "This is the short-run response: each trip arrives with the inventory and usual prices that it had. "
            "`cpc simulate` also shows what is lost afterwards."
        )
    held = [state.name for state in model.states(dataset) if state.name]
    if not repeats:
        return None
    if not held and (filed := _last_purchases(model, dataset)):
        return (
            f"This is the short-run response: '{filed[0]}' marks what each person chose the time before, and is held "
            "as it was, so a buyer won today brings no repeat purchases, and the best lasting price is usually lower. "
            f"With `variables: {{{filed[0]}: {{last: product}}}}`, or a brand, `cpc simulate` carries it forward."
        )
    if not held:
        return None
    return (
        f"This is the short-run response: each person's loyalty ({listing(held)}) is held as it was, so a buyer won "
        "today brings no repeat purchases, and the best lasting price is usually lower. Run your choices as scenarios "
        "with `cpc simulate`, which carries loyalty forward."
    )


def _last_purchases(model: Model, dataset: Dataset) -> list[str]:
    """The files' flags that the model reads and that are on for whatever was chosen on the occasion before."""
    read = dependencies_of(model.utility.columns, dataset.variables).columns & set(dataset.shelves.columns)
    names = sorted(name for name in read if not name.startswith("#") and dataset.shelves[name].n_unique() <= 3)
    later = np.flatnonzero((np.diff(dataset.person_of, prepend=-1) == 0) & (dataset.shelf_of >= 0))[:_MOST_OCCASIONS]
    if not (names and len(later) and dataset.observed):
        return []
    before = dataset.purchases.select(pl.col(OCCASION) + 1, LABEL, pl.lit(True).alias("#before"))
    rows = dataset.choice_sets(later).raw({LABEL, INSIDE, *names}).filter(INSIDE)
    rows = rows.join(before, on=[OCCASION, LABEL], how="left")
    chosen = rows["#before"].is_not_null().to_numpy()
    if min(chosen.sum(), (~chosen).sum()) < _FEWEST_REPEATS:
        return []

    def marks(name: str) -> bool:
        # A flag for the last brand is also on for that brand's other products.
        on = as_flags(rows[name]).fill_null(False).to_numpy()
        varies = rows.select((pl.col(name).n_unique().over(LABEL) > 1).any()).item()
        return bool(varies and on[chosen].mean() > 0.97 and on[~chosen].mean() < 0.7)

    return list(filter(marks, names))
