"""What an answer leaves out where it holds people's history as it was."""

import numpy as np
import polars as pl

from cpc.arrays import Ints
from cpc.data.casts import as_flags
from cpc.data.columns import INSIDE, LABEL, OCCASION
from cpc.data.dataset import Dataset
from cpc.data.variables import dependencies_of
from cpc.errors import listing
from cpc.model.model import Model

_MOST_OCCASIONS, _FEWEST_REPEATS = 2_000, 30


def short_run(model: Model, dataset: Dataset, occasions: Ints, remedy: str) -> str | None:
    """Say what of people's history is held on these occasions, if that matters, and what to do about it."""
    held = held_history(model, dataset, occasions)
    return f"{held} {remedy}" if held else filed_loyalty(model, dataset, occasions)


def held_history(model: Model, dataset: Dataset, occasions: Ints) -> str | None:
    """Name the model's states, if anybody has a later occasion on which to feel them."""
    if dataset.on_trips:
        return "This is the short-run response: each trip arrives with the inventory and usual prices that it had."
    if not (_repeats(dataset, occasions) and (held := [state.name for state in model.states(dataset) if state.name])):
        return None
    return (
        f"This is the short-run response: each person's loyalty ({listing(held)}) is held as it was, so a buyer won "
        "today brings no repeat purchases, and the best lasting price is usually lower."
    )


def filed_loyalty(model: Model, dataset: Dataset, occasions: Ints) -> str | None:
    """Name a column of the files that marks the last purchase, and which therefore cannot follow any choice."""
    if not (_repeats(dataset, occasions) and (filed := _last_purchases(model, dataset))):
        return None
    return (
        f"This is the short-run response: '{filed[0]}' marks what each person chose the time before, and is held "
        "as it was, so a buyer won today brings no repeat purchases, and the best lasting price is usually lower. "
        f"With `variables: {{{filed[0]}: {{last: product}}}}`, or a brand, cpc can carry it forward."
    )


def _repeats(dataset: Dataset, occasions: Ints) -> bool:
    return len(np.unique(dataset.person_of[occasions])) < len(occasions)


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
