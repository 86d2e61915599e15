"""Partial profiles beside a none, which an attribute can make more or less attractive just by being hidden."""

import polars as pl

from cpc.data.columns import SHELF
from cpc.data.prepare.files import Sources
from cpc.errors import counted

NOT_SHOWN = "not shown"


def with_unshown_levels(sources: Sources, shelves: pl.DataFrame, with_none: pl.Series) -> pl.DataFrame:
    """Give an attribute a level of its own in the tasks that offer none and show it for no product."""
    for name in sorted(sources.mentions.terms & {*shelves.columns}) if len(with_none) else ():
        if shelves[name].dtype != pl.String or not shelves[name].has_nulls():
            continue
        hidden = pl.col(name).is_null().all().over(SHELF) & pl.col(SHELF).is_in(with_none.implode())
        is_attribute = shelves.select((pl.col(name).drop_nulls().n_unique().over(SHELF) > 1).any()).item()
        if is_attribute and (count := shelves.filter(hidden)[SHELF].n_unique()):
            shelves = shelves.with_columns(pl.when(~hidden).then(name).otherwise(pl.lit(NOT_SHOWN)))
            sources.notes.append(
                f"'{name}' is empty for every product of {counted(count, 'task', 'tasks')}. That can change how often "
                f"none is chosen, so it is the level '{NOT_SHOWN}'."
            )
    return shelves
