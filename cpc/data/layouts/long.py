"""The long layout: a row per occasion and product."""

import polars as pl

from cpc.data.answers.rows import without_copies, without_skipped
from cpc.data.casts import as_flags, as_numbers
from cpc.data.columns import POSITION, SIZE, UNITS
from cpc.data.doubts.advice import mapping
from cpc.data.doubts.column_names import named_like
from cpc.data.doubts.outside import question_none
from cpc.data.layouts.blocks import block_numbers, block_size
from cpc.data.layouts.rows import from_rows
from cpc.data.prepare.files import Layout, Sources
from cpc.data.prepare.occasions import number_occasions
from cpc.data.prepare.tables import Table
from cpc.errors import InputError

_KEPT = "#kept"


def read_long(sources: Sources) -> Layout:
    whole = _with_positions(sources, _with_occasions(without_copies(sources, sources.tables["choices"])))
    kept = sources.kept(whole)
    table = whole.with_frame(whole.frame.filter(kept))
    table.require("occasion")
    table = without_skipped(sources, table, set(table.frame["product"].unique()))
    table.require("product")
    table = number_occasions(table)
    table.refuse_repeats(
        [*_task(whole), "product"],
        "Each product has one row an occasion: check that `columns` names the person and the occasion.",
    )
    sources.refuse_unknown_outside(table.frame["product"])
    question_none(sources, table)
    if sources.observed:
        _refuse_filtered_choices(whole, kept)
    return from_rows(sources, table)


def _task(table: Table) -> list[str]:
    return [role for role in ("person", "occasion") if table.has(role)]


def _with_occasions(table: Table) -> Table:
    """Each person's rows are one occasion, if nobody meets a product twice and no column looks like the task."""
    if table.has("occasion"):
        return table
    is_named = table.has("person") and table.has("product") and table.roles["occasion"] in ("occasion", None)
    others = {*named_like("occasion", table.frame.columns)} - {table.roles["person"]}
    if others or not is_named or table.frame.select("person", "product").is_duplicated().any():
        return _in_blocks(table)
    table.reading.note("no column has the role `occasion`, so each person's rows are one.")
    return table.with_frame(table.frame.with_columns(occasion=pl.lit(1, pl.Int64))).with_role("occasion")


def _in_blocks(table: Table) -> Table:
    """Under `occasion: false`, the occasions are runs of equally many rows, if each has one mark and one person."""
    may_be = table.roles["occasion"] is None and table.has("choice")
    size = block_size(as_numbers(as_flags(table.frame["choice"]))) if may_be else None
    if size:
        frame = table.frame.with_columns(occasion=block_numbers(size))
        if frame.n_unique(["occasion", *filter(table.has, ["person"])]) == frame.height // size:
            table.reading.note(f"no column has the role `occasion`, so every {size} rows are one.")
            table = table.with_frame(frame).with_role("occasion")
    table.require("occasion")
    return table


def _with_positions(sources: Sources, table: Table) -> Table:
    """Number each task's rows before `where` removes any, if an answer or the lack of a product may need that."""
    numbers = (as_numbers(table.frame[role]) for role in ("choice", "rank", "worst") if table.has(role))
    if table.has("product") and not any((own > 1).any() for own in numbers):
        return table
    places = {POSITION: pl.int_range(1, pl.len() + 1).over(_task(table)), SIZE: pl.len().over(_task(table))}
    frame = table.frame.with_columns(**places)
    if table.has("product"):
        return table.with_frame(frame)
    # Numbers would stand for nothing in `products` or in the model, and hide a column that was meant.
    is_read = "products" in sources.tables or "product" in sources.mentions.terms
    if table.roles["product"] and (is_read or "product" in sources.spec.columns):
        table.require("product")
    if table.roles["product"] and (alike := named_like("product", table.frame.columns)):
        raise InputError(
            f"{table.origin.path}: there is no column 'product'. If '{alike[0]}' names each row's product, add "
            f"{mapping('product', alike[0])}. To number each occasion's rows instead, add {mapping('product', None)}."
        )
    if "product" in table.frame.columns and "product" in sources.mentions.terms:
        raise InputError(
            f"{table.origin.path}: without the role `product`, that word stands for each row's number in its occasion. "
            "To use the file's column 'product' as an attribute, give it another name."
        )
    table.reading.note("no column names the product, so each occasion's rows are numbered 1, 2, ...")
    table = table.with_frame(frame.with_columns(product=pl.col(POSITION).cast(pl.String)))
    sources.tables["choices"] = table = table.with_role("product")
    return table


def _refuse_filtered_choices(table: Table, kept: pl.Series) -> None:
    """Dropping only the chosen row would turn a purchase into 'none'."""
    if kept.all() or not (table.has("choice") or table.has("units")):
        return
    occasion = _task(table)
    marks = table.frame["choice" if table.has("choice") else "units"]
    chosen = as_flags(marks) if table.has("choice") else marks.cast(pl.Float64, strict=False) > 0
    if table.has("choice") and POSITION in table.frame.columns:  # One row may hold the number of another.
        chosen = chosen.fill_null(as_numbers(marks) > 0)
    marked = table.with_frame(table.frame.with_columns(kept.alias(_KEPT), chosen.fill_null(False).alias(UNITS)))
    stays, has_answer = pl.col(_KEPT), pl.col(UNITS)
    marked.refuse(
        has_answer & stays.any().over(occasion) & ~(stays & has_answer).any().over(occasion),
        lambda row: (
            f"`where` removes the chosen product of {table.describe(row, occasion)} but keeps its other rows. "
            "Make the condition drop whole occasions."
        ),
    )
