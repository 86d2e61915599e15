"""Tasks that no column numbers: runs of equally many rows, each with one mark."""

import polars as pl

_FEWEST_TASKS = 8
"""In fewer, the marks may fall one to a run by chance."""


def block_size(marks: pl.Series) -> int | None:
    """Return n if these are 0 and 1 with a 1 in every n rows, and not always in the same place."""
    if set(marks.unique()) != {0, 1} or (count := int(marks.sum())) < _FEWEST_TASKS or len(marks) % count:
        return None
    blocks = marks.to_numpy().reshape(count, -1)
    return blocks.shape[1] if (blocks.sum(axis=1) == 1).all() and (blocks.sum(axis=0) > 0).sum() > 1 else None


def block_numbers(size: int) -> pl.Expr:
    """Return each row's task, counted from 1."""
    return pl.int_range(pl.len()) // size + 1
