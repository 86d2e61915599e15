"""Profiles whose attributes come in another order for each person, with a column that names each."""

import re

import polars as pl

from cpc.data.casts import as_numbers


def unshuffled(tasks: pl.DataFrame) -> tuple[pl.DataFrame, dict[str, str]]:
    """Return the tasks with each attribute in one place, and each attribute's pattern; or no patterns.

    `F-{task}-2` names the attribute that came second, and `F-{task}-1-2` is its level for product 1.
    """
    cells = [own for name in tasks.columns if (own := re.fullmatch(r"(.*\{task\}(\W|_))(\d+)\2(\d+)", name))]
    if not cells:
        return tasks, {}
    start, mark = cells[0][1], cells[0][2]
    products, places = (list(dict.fromkeys(own[k] for own in cells)) for k in (3, 4))
    headings = [start + place for place in places]
    if len(cells) != len(products) * len(places) or any(tasks.schema.get(name) != pl.String for name in headings):
        return tasks, {}
    attributes = pl.concat(tasks[name] for name in headings).drop_nulls().unique().sort()
    if len(attributes) != len(places):
        return tasks, {}
    moved = tasks.select(
        pl.coalesce(
            pl.when(pl.col(start + k) == attribute).then(pl.col(f"{start}{product}{mark}{k}").cast(pl.String))
            for k in places
        ).alias(f"{start}{product}{mark}{place}")
        for attribute, place in zip(attributes, places, strict=True)
        for product in products
    )
    typed = [as_numbers(own) if as_numbers(own).null_count() == own.null_count() else own for own in moved]
    patterns = {name: f"{start}{{product}}{mark}{place}" for name, place in zip(attributes, places, strict=True)}
    return tasks.drop(headings).with_columns(typed), patterns
