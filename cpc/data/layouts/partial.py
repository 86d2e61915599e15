"""Partial profiles beside a none, which an attribute can make more or less attractive just by being hidden."""

import polars as pl

from cpc.data.columns import SHELF
from cpc.data.prepare.files import Sources
from cpc.errors import counted

NOT_SHOWN = "not shown"


def with_unshown_levels(sources: Sources, shelves: pl.DataFrame, with_none: pl.Series) -> pl.DataFrame:
    """Give an attribute a level of its own in the tasks that offer none and show it for no product."""
    filed, terms = shelves, sorted(sources.mentions.terms & {*shelves.columns})
    for name in terms if len(with_none) else ():
        if shelves[name].dtype != pl.String or not shelves[name].has_nulls():
            continue
        hidden = pl.col(name).is_null().all().over(SHELF) & pl.col(SHELF).is_in(with_none.implode())
        hidden &= ~_not_applying(filed, name, terms)
        is_attribute = shelves.select((pl.col(name).drop_nulls().n_unique().over(SHELF) > 1).any()).item()
        if is_attribute and (count := shelves.filter(hidden)[SHELF].n_unique()):
            shelves = shelves.with_columns(pl.when(~hidden).then(name).otherwise(pl.lit(NOT_SHOWN)))
            sources.notes.append(
                f"'{name}' is empty for every product of {counted(count, 'task', 'tasks')}. That can change how often "
                f"none is chosen, so it is the level '{NOT_SHOWN}'."
            )
    return shelves


def _not_applying(shelves: pl.DataFrame, name: str, terms: list[str]) -> pl.Series:
    """Return the rows of those levels of another term, such as a brand, that never have the attribute.

    A task with only such products hides nothing. They must explain every gap in the tasks that show the attribute or,
    if these have none, every gap at all.
    """
    empty = pl.col(name).is_null()
    stray = shelves.select(empty & ~empty.all().over(SHELF)).to_series()
    for other in sorted((own for own in terms if own != name), key=lambda own: shelves[own].n_unique()):
        lacking = shelves.select(empty.all().over(other) & pl.col(other).is_not_null()).to_series()
        gaps = stray if stray.any() else shelves[name].is_null() | shelves[other].is_null()
        if lacking.filter(gaps).all():
            return lacking
    return pl.repeat(False, shelves.height, eager=True)
