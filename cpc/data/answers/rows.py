"""The rows of `choices` that count: those that pass `where`, are no copies, and belong to a task with an answer."""

from collections.abc import Collection

import polars as pl

from cpc.data.answers.columns import answer_columns, names_products
from cpc.data.casts import as_flags, as_labels
from cpc.data.columns import NONE
from cpc.data.prepare.files import Sources
from cpc.data.prepare.tables import Table
from cpc.data.readers.cells import MISSING
from cpc.data.readers.context import folded
from cpc.errors import InputError, counted

_BLANK = "#blank"


def without_copies(sources: Sources, table: Table) -> Table:
    """Leave out rows that repeat an earlier one exactly, if the rules say so."""
    if sources.spec.rules.repeated_lines != "drop":
        return table
    repeated = ~table.frame.select(pl.struct(pl.exclude(table.origin.rows, "^#.*$")).is_first_distinct()).to_series()
    if count := table.frame[table.origin.rows].filter(repeated).n_unique():
        sources.notes.append(f"Left out: {counted(count, 'row', 'rows')} repeating an earlier one exactly.")
    return table.with_frame(table.frame.filter(~repeated))


def refuse_repeated_people(table: Table) -> None:
    """In a file with a row per respondent, which has become a row for each of their tasks."""
    table.require("person")
    table.with_frame(table.frame.unique(table.origin.rows, keep="first", maintain_order=True)).refuse_repeats(
        ["person"],
        "If the rows are copies, keep one, or set `rules.repeated_lines: drop`. If they are different people, give "
        "each an id of their own.",
    )


def without_skipped(sources: Sources, table: Table, products: Collection[str]) -> Table:
    """Leave out the tasks whose answer is empty, a word such as NA, or one of `skipped`."""
    names = answer_columns(table, sources.spec.main_answer) or answer_columns(table, "units")
    columns = [table.frame[name] for name in names]
    if not columns or not (sources.spec.skipped or any(c.has_nulls() or c.dtype == pl.String for c in columns)):
        return table
    means_none = _empty_means_none(sources, table, columns)
    blank = pl.all_horizontal(_unanswered(sources, column, products, means_none=means_none) for column in columns)
    task = [role for role in ("person", "occasion") if table.has(role)] * (sources.spec.layout == "long")
    frame = table.frame.with_columns(blank.alias(_BLANK))
    gone = frame.select(pl.col(_BLANK).all().over(task) if task else _BLANK).to_series()
    if gone.all():
        raise InputError(f"{table.origin.path}: no task has an answer in '{names[0]}'. Name another column.")
    if count := (frame.filter(gone).n_unique(task) if task else gone.sum()):
        remedy = " If that means 'none of these', add `outside: true`." * (
            not (sources.outside or sources.spec.skipped or sources.spec.layout == "design")
        )
        sources.notes.append(
            f"{counted(count, 'task has no answer, and is', 'tasks have no answer, and are')} left out.{remedy}"
        )
    return table.with_frame(table.frame.filter(~gone))


def says_nothing(sources: Sources, answer: str, products: Collection[str]) -> bool:
    """Tell whether an answer marks a skipped question. "None" never does so unasked."""
    if folded(answer) in map(folded, sources.spec.skipped):
        return True
    return answer.lower() in MISSING and answer.lower() != NONE and answer not in (*products, *sources.spec.nones)


def _empty_means_none(sources: Sources, table: Table, columns: list[pl.Series]) -> bool:
    """It does under `outside: true`, unless the file has another way to say none: a code, or 0 on every row."""
    spec, role = sources.spec, sources.spec.main_answer
    if spec.outside is not True or spec.nones or spec.column_of("buy") or spec.layout == "design":
        return False
    if not answer_columns(table, role) or role == "units":
        return False
    flags = as_flags(pl.concat(as_labels(column.drop_nulls().unique()) for column in columns))
    return names_products(spec, role) or flags.has_nulls() or flags.all()


def _unanswered(sources: Sources, column: pl.Series, products: Collection[str], *, means_none: bool) -> pl.Series:
    labels = as_labels(column)
    codes = [answer for answer in labels.drop_nulls().unique() if says_nothing(sources, answer, products)]
    if means_none:  # Then NA could mean either, and is refused as an unknown answer.
        codes = [code for code in codes if folded(code) in map(folded, sources.spec.skipped)]
    if column.dtype == pl.Boolean and "0" in sources.spec.skipped:
        codes.append("false")
    return labels.is_in(codes).fill_null(not means_none)
