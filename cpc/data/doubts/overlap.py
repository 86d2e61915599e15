"""Files of one pattern that hold the same rows, as a second export or a file of the whole year does."""

import polars as pl

from cpc.data.prepare.files import Sources

_BEYOND_CHANCE = 4
"""By chance, two files share about twice as many rows as each repeats within itself."""


def question_overlap(sources: Sources) -> None:
    """Warn if two files of `choices` share far more rows than chance would, unless the rules say what copies mean."""
    table = sources.tables["choices"]
    if len(parts := table.origin.parts) < 2 or "repeated_lines" in sources.spec.rules.model_fields_set:
        return
    numbers = table.frame[table.origin.rows].cast(pl.Int64)
    rows = pl.DataFrame(
        {
            "file": pl.Series([before for before, _ in parts]).search_sorted(numbers) - 1,
            "cells": table.frame.drop(table.origin.rows).hash_rows(),
        }
    )
    repeats = dict(rows.group_by("file").agg(pl.len() - pl.col("cells").n_unique() + 1).iter_rows())
    shared = (
        rows.unique().with_columns(first=pl.col("file").min().over("cells")).filter(pl.col("first") < pl.col("file"))
    )
    for first, file, count in shared.group_by("first", "file").len().sort("file", "first").iter_rows():
        if count > _BEYOND_CHANCE * (repeats[first] * repeats[file]) ** 0.5:
            sources.warnings.append(
                f"{count:,} rows of {parts[file][1]} are also in {parts[first][1]}, and count twice. If the files "
                "overlap, narrow the pattern or set `rules.repeated_lines: drop`. If these are separate choices, set "
                "it to `add`."
            )
            return
