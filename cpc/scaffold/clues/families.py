"""Columns whose names differ only in a product's label or a task's number, such as `price.bus` and `TRAIN_TT`."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby

import polars as pl

from cpc.scaffold.clues.groups import TASK

Family = dict[str, str]
"""Each label's column, in the file's order."""

PRODUCT = "#product"
_TOKEN = re.compile(r"\{task\}|[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")


def find_families(columns: Sequence[str], labels: Collection[str] = ()) -> dict[str, Family]:
    """Return each pattern that fits several columns. Known `labels` are found even with no mark before them."""
    found: dict[str, Family] = defaultdict(dict)
    for name in columns:
        for start, end in _spans(name, labels):
            if "{" not in name[start:end] and end - start < len(name):
                found[f"{name[:start]}{{product}}{name[end:]}"][name[start:end]] = name
    for _, run in groupby(columns, key=lambda name: name[:1]):  # Neighbours such as PPk, PBB and PFl.
        if len(names := list(run)) > 2 and (start_of_all := common_start(names)) not in names:
            found[start_of_all + "{product}"] |= {name.removeprefix(start_of_all): name for name in names}
    place = {name: k for k, name in enumerate(columns)}
    return {
        pattern: dict(sorted(family.items(), key=lambda own: place[own[1]]))
        for pattern, family in found.items()
        if len(family) > 1
    }


def common_start(names: Sequence[str]) -> str:
    first, last = min(names), max(names)
    return next(first[:k] for k in range(len(first), -1, -1) if last.startswith(first[:k]))


def _spans(name: str, labels: Collection[str]) -> Iterator[tuple[int, int]]:
    """A label is the start or the end of a name, or one word within it."""
    for token in _TOKEN.finditer(name):
        yield from ((0, token.end()), (token.start(), len(name)), token.span())
    for label in labels:
        if name.lower().endswith(label.lower()):
            yield len(name) - len(label), len(name)
        if name.lower().startswith(label.lower()):
            yield 0, len(label)


def label_sets(families: dict[str, Family]) -> list[tuple[str, ...]]:
    """Return each list of labels that could be the products, once."""
    return list({frozenset(family): tuple(family) for family in reversed(families.values())}.values())[::-1]


def families_of(families: dict[str, Family], labels: Collection[str]) -> dict[str, Family]:
    """Return the families that are mostly about these labels, without the other labels."""
    within = {pattern: {k: v for k, v in family.items() if k in labels} for pattern, family in families.items()}
    return {pattern: own for pattern, own in within.items() if len(own) > max(1, len(families[pattern]) / 2)}


def name_of(pattern: str) -> str:
    """Return what a family's columns hold: `price` for `price.{product}` or `T{task}_alt{product}_price`."""
    name = re.sub(
        r"(?i)(?<![a-z])(t|q|task)[._ ]?\{task\}|(?<![a-z])(alt|option|concept)[._ ]?\{product\}", "", pattern
    )
    name = re.sub(r"[\W_]+", "_", re.sub(r"\{\w+\}", "_", name)).strip("_")
    return name if name[:1].isalpha() else f"x{name}"


def stacked(frame: pl.DataFrame, families: dict[str, Family], labels: Sequence[str]) -> pl.DataFrame:
    """Return a row for each task and label, with a column for each family. A label that lacks one has 0."""
    parts = [
        frame.with_row_index(TASK).select(
            TASK,
            pl.lit(label).alias(PRODUCT),
            *((pl.col(own[label]) if label in own else pl.lit(0)).alias(name) for name, own in families.items()),
        )
        for label in labels
    ]
    return pl.concat(parts, how="vertical_relaxed").sort(TASK, maintain_order=True)


def by_task(frame: pl.DataFrame, place: int) -> pl.DataFrame | None:
    """Return a row for each respondent and task, taking the first (0) or last (-1) number in a name for the task's.

    The columns are then patterns such as `Q{task}`, and `TASK` has the number. None if no names are numbered so.
    """
    found: dict[str, Family] = defaultdict(dict)
    for name in frame.columns:
        if numbers := list(re.finditer(r"\d+", name)):
            number = numbers[place]
            found[f"{name[: number.start()]}{{task}}{name[number.end() :]}"][str(int(number[0]))] = name
    if not (found := {pattern: own for pattern, own in found.items() if len(own) > 1}):
        return None
    rest = frame.drop(name for own in found.values() for name in own.values()).columns
    parts = [
        frame.select(
            *rest,
            *(pl.col(own[task]).alias(pattern) for pattern, own in found.items() if task in own),
            pl.lit(task).alias(TASK),
        )
        for task in dict.fromkeys(task for own in found.values() for task in own)
    ]
    return pl.concat(parts, how="diagonal_relaxed")
