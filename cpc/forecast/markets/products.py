"""A market's file or list to a table with a row for each product, in the words and types of the fitted data."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

import polars as pl

from cpc.data.casts import as_flags, as_labels, as_numbers
from cpc.data.columns import MARKET
from cpc.data.prepare.tables import Origin, Table, roles_of
from cpc.data.readers.context import ROW, Reading, folded
from cpc.data.readers.files import read_frame
from cpc.errors import InputError, SpecError, listing, suggest
from cpc.estimation.results.evidence import DatasetEvidence
from cpc.model.seen import Seen
from cpc.spec.base import as_text
from cpc.spec.datasets import ROLES, DatasetSpec
from cpc.spec.frames import Frame
from cpc.spec.mentions import Mentions
from cpc.spec.schema import Spec

LIKE_COLUMN = "like"


def read_products(spec: Spec, name: str, dataset: str, seen: Seen, evidence: DatasetEvidence) -> Table:
    """Read a market's products. What was interpreted is in the notes of the table's `reading`."""
    table = _with_roles(_read(spec, name, dataset, seen, evidence), spec.datasets[dataset])
    table.refuse(pl.col("product").is_null(), lambda _: "the product has no name. Give it one, or remove the row.")
    for column in [own for own in table.frame.columns if own in {*evidence.columns, *seen.amounts, *seen.words}]:
        values = _decoded(table.frame[column], of_words(evidence.spellings).get(column, {}))
        if column in seen.words:
            values = _in_words(table, values, seen.words[column])
        elif column in seen.amounts:
            values = _in_numbers(table, values)
        table = table.with_frame(table.frame.with_columns(values))
    if "price" in table.frame.columns:
        table = table.with_frame(table.frame.with_columns(as_numbers(_in_numbers(table, table.frame["price"]))))
    table.refuse_repeats(["product"], "A market has one row for each product. Remove one, or give it another name.")
    return table


def column_for(table: Table, column: str, key: tuple[str, ...]) -> pl.Series:
    """Return the shares in the column that a key of the market names. They may be written as 0.25 or 25%."""
    if column not in table.frame.columns:
        raise SpecError(key, f"the products have no column '{column}'. {suggest(column, table.frame.columns)}")
    values = table.frame[column]
    if values.dtype == pl.String:
        percents = as_numbers(values.str.extract(r"^(.*?)\s*%$")) / 100
        values = percents.round(12).cast(pl.String).fill_null(values)
    return as_numbers(_in_numbers(table, values))


def of_words(spellings: Mapping[str, Mapping[str, str]]) -> dict[str, Mapping[str, str]]:
    """Leave out the codes of amounts, since a market's new amount could pass for one of them."""
    meanings = {name: pl.Series([*own.values()], dtype=pl.String) for name, own in spellings.items()}
    return {name: own for name, own in spellings.items() if as_numbers(meanings[name]).has_nulls()}


def _read(spec: Spec, name: str, dataset: str, seen: Seen, evidence: DatasetEvidence) -> Table:
    market = spec.markets[name]
    file, options = market.products, market.read.of("products")
    held = file if isinstance(file, Frame) else None
    label = Path(f"the {'frame' if held else 'list'} markets.{name}.products")
    mentioned = [*evidence.columns, "product", "price", LIKE_COLUMN, market.calibrate, market.availability]
    reading = Reading(
        file if isinstance(file, Path) else label,
        "products",
        options.model_copy(update={"text": (*(options.text or ()), *seen.words)}),
        ids={"product", LIKE_COLUMN, *filter(None, [spec.datasets[dataset].column_of("product")])},
        mentioned=[*filter(None, mentioned), *Mentions.of(spec, dataset).columns],
        frame=held,
        relative_to="the spec" if spec.source.in_file else "the working directory",
    )
    try:
        frame = _listed(file) if isinstance(file, tuple) else read_frame(_at_hand(reading, spec))
    except InputError as error:
        raise SpecError(("markets", name, "products"), str(error)) from None
    origin = Origin(reading.path, MARKET, f"{ROW} in the market", in_frame=held is not None)
    return Table(frame.rename({ROW: origin.rows}), origin, dict.fromkeys(ROLES), reading)


def _at_hand(reading: Reading, spec: Spec) -> Reading:
    """A run folder that was handed on without its spec still names the file where that was."""
    nearby = Path(reading.path.name)
    if reading.frame or reading.path.exists() or spec.source.path.is_file() or not nearby.is_file():
        return reading
    reading.note("it is not where the fit's spec had it, so the file of that name in the working directory is read.")
    return replace(reading, path=nearby)


def _listed(rows: tuple[dict, ...]) -> pl.DataFrame:
    def column(name: str) -> pl.Series:
        values = [row.get(name) for row in rows]
        has_text = any(isinstance(value, str) for value in values)
        return pl.Series(name, [as_text(value) for value in values] if has_text else values, strict=False)

    return pl.DataFrame([*map(column, dict.fromkeys(name for row in rows for name in row))]).with_row_index(ROW, 1)


def _with_roles(table: Table, dataset: DatasetSpec) -> Table:
    """The product and the price may stand under those names, or under the dataset's own."""
    frame, roles = table.frame, dict(table.roles)
    for role in ("product", "price"):
        own = roles_of(dataset)[role] or role
        if not (present := [name for name in (role, own) if name in frame.columns]):
            continue
        first, last = (as_labels(frame[name]) for name in (present[0], present[-1]))
        if role == "price":
            table.refuse(first.ne_missing(last), lambda _, own=own: f"'price' and '{own}' differ. Keep one of them.")
        roles[role] = own if first.equals(last) else role
        values = first if role == "product" else frame[present[0]]
        frame = frame.with_columns(values.alias(name) for name in {role, roles[role] or role})
    if roles["product"] is None:
        raise InputError(f"{table.origin.path}: there is no column 'product'. Add one, with a name for each product.")
    return Table(frame, table.origin, roles, table.reading)


def _decoded(values: pl.Series, spellings: Mapping[str, str]) -> pl.Series:
    """A level may be written as the data's files write it."""
    labels = as_labels(values)
    return labels.replace(spellings) if labels.is_in(list(spellings)).any() else values


def _in_words(table: Table, values: pl.Series, words: Collection[str]) -> pl.Series:
    labels, spelt = as_labels(values), {folded(word): word for word in words}
    known = as_flags(pl.Series([*words], dtype=pl.String))
    if known.len() == known.drop_nulls().n_unique():  # A spreadsheet may have made TRUE of yes.
        by_flag, given = dict(zip(known, words, strict=True)), zip(labels, as_flags(labels), strict=True)
        spelt |= {folded(old): by_flag[flag] for old, flag in given if flag in by_flag}
    changes = {old: spelt[folded(old)] for old in labels.drop_nulls() if old not in words and folded(old) in spelt}
    if changes:
        table.reading.note(f"in '{values.name}', read {listing((f'{a!r} as {b!r}' for a, b in changes.items()), 4)}.")
    return labels.replace(changes)


def _in_numbers(table: Table, values: pl.Series) -> pl.Series:
    if values.dtype.is_numeric() or values.dtype == pl.Boolean:
        return values
    numbers = as_numbers(values).fill_null(as_flags(values).cast(pl.Float64))
    table.refuse(
        numbers.is_null() & values.is_not_null(),
        lambda row: f"'{values.name}' is '{row[values.name]}', which is not a number. Write one such as 0.25.",
    )
    return numbers
