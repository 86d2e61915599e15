"""A file's rows under their role names, with checks that point back at the file."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl

from cpc.data.casts import as_flags, as_labels, as_numbers
from cpc.data.doubts.advice import mapping
from cpc.data.doubts.column_names import USUAL_NAMES, named_like
from cpc.data.patterns import as_regex
from cpc.data.prepare.arrange import arranged
from cpc.data.readers.compared import with_comparable_times
from cpc.data.readers.context import ROW, Reading, folded, place_of, stem
from cpc.data.readers.dates import as_moments
from cpc.data.readers.files import read_frame
from cpc.errors import InputError, suggest
from cpc.spec.datasets import ROLES, DatasetSpec
from cpc.spec.frames import Frame
from cpc.spec.mentions import Mentions
from cpc.spec.schema import Spec

_ID_ROLES = ("person", "occasion", "product", "store", "version")
_OPTIONAL_ROLES = ("units", "weight", "available", "time", "date", "store")
_IF_ABSENT = {
    "price": " If the file has the total of each line, add `infer: {columns: {price: TOTAL / UNITS}}` with its names.",
    "choice": ' In a wide file, columns that mark each product\'s choice are named as in "chosen_{product}".',
}
"""The nearest name may be a column that holds something else."""
_IF_EMPTY = {
    "choice": "Write 0 if the row was not chosen, or nothing was. If the occasion was skipped, empty all its rows.",
    "units": "Fill it in, with 0 if nothing was bought.",
    "available": "Write 1 if the product was on offer, and 0 if not.",
}
"""Removing such a row would take a product out of a choice set."""


@dataclass(frozen=True)
class Origin:
    """The file that a column came from, and the column that holds that file's row numbers."""

    path: Path
    kind: str
    """The spec's key for it."""
    rows: str
    in_frame: bool = False
    parts: tuple[tuple[int, Path], ...] = ()
    """Of a pattern, each file after the number of the last row before it."""

    def place(self, row: Mapping[str, Any]) -> str:
        return place_of(self.path, row.get(self.rows), self.parts, in_frame=self.in_frame)


@dataclass(frozen=True)
class Columns:
    """A table's columns, held one by one, so that choosing rows never takes twice its memory."""

    held: dict[str, pl.Series]
    aliases: Mapping[str, str]
    """Each role whose column is a copy of another, and shares its memory."""
    names: list[str]

    def into_rows(self, rows: pl.Series) -> pl.DataFrame:
        """Return these rows, and let go of each column once it is done."""
        columns = {name: self.held.pop(name).gather(rows) for name in list(self.held)}
        return pl.DataFrame([columns[self.aliases.get(name, name)].alias(name) for name in self.names])


@dataclass(frozen=True)
class Table:
    frame: pl.DataFrame
    origin: Origin
    roles: Mapping[str, str | None]
    """Each role's column, or None where the spec turns the role off."""
    reading: Reading

    def has(self, role: str) -> bool:
        return self.roles[role] is not None and role in self.frame.columns

    def with_frame(self, frame: pl.DataFrame) -> Self:
        return replace(self, frame=frame)

    def with_role(self, role: str) -> Self:
        """Return it with the column of the role's own name in that role."""
        return replace(self, roles={**self.roles, role: role})

    def with_roles(self) -> Self:
        """Copy each mapped column to its role's name, which hides a column of that name."""
        mapped = {role: name for role, name in self.roles.items() if name not in (None, role)}
        copies = [self.frame[name].alias(role) for role, name in mapped.items() if name in self.frame.columns]
        # A side table may spell its key as the role, as `product` for a choices file's `sku`.
        hidden = [role for role, name in mapped.items() if name not in self.frame.columns and role not in _ID_ROLES]
        return self.with_frame(self.frame.with_columns(copies).drop(hidden, strict=False))

    def head(self, count: int) -> Self:
        """A copy of the first rows, which lets the others be freed."""
        return self.with_frame(self.frame.head(count)[np.arange(min(count, self.frame.height))])

    def taken_apart(self) -> tuple[Self, "Columns"]:
        """Return it without rows, and its columns."""
        frame = self.frame
        aliases = {r: n for r, n in self.roles.items() if n and n != r and {r, n} <= set(frame.columns)}
        aliases = {
            r: n for r, n in aliases.items() if n not in aliases and frame[r].equals(frame[n], check_dtypes=True)
        }
        return self.with_frame(frame.clear()), Columns(frame.drop(aliases).to_dict(), aliases, frame.columns)

    def require(self, *roles: str) -> None:
        """Each role is there, with a value in every row."""
        for role in roles:
            name = self.roles[role] or role
            if not self.has(role):
                raise InputError(
                    f"{self.origin.path}: there is no column '{name}' for the role `{role}`. "
                    f"{suggest(name, self.frame.columns)} Name it with `columns: {{{role}: ...}}`."
                    + _IF_ABSENT.get(role, "")
                )
            problem = f"{self.empty(role)}. {_IF_EMPTY.get(role, 'Fill it in or remove the row.')}"
            problem += self._unless_meant(role)
            self.refuse(self.frame[role].is_null(), lambda _, problem=problem: problem)

    def empty(self, role: str) -> str:
        """Return the words for a gap in the role's column."""
        name = self.roles[role] or role
        return f"'{name}' is empty" + ", or a word for that such as NA" * (name in self.reading.worded)

    def without(self, role: str) -> str:
        """Return how to take a role from its column. Without any `time`, a shelf would never change."""
        dated = role == "time" and self.has("date") and self.roles["date"] != self.roles["time"]
        return f"add {mapping(role, self.roles['date'] if dated else None)}"

    def _unless_meant(self, role: str) -> str:
        """Return the other remedy for a bad value in a column that may have its role by its name alone."""
        by_name = role in _OPTIONAL_ROLES and self.roles[role] == role
        return f" If the column is not meant for the role `{role}`, {self.without(role)}." * by_name

    def refuse(self, bad: pl.Series | pl.Expr, problem: Callable[..., str]) -> None:
        """Stop at the first bad row, describing it with `problem(row)`."""
        rows = self.frame.filter(bad)
        if not rows.is_empty():
            first = rows.sort(self.origin.rows, nulls_last=True).row(0, named=True)
            count = rows[self.origin.rows].n_unique()
            others = f" ({count - 1:,} more like it.)" if count > 1 else ""
            raise InputError(f"{self.origin.place(first)}: {problem(first)}{others}")

    def refuse_repeats(self, roles: Sequence[str], remedy: str) -> None:
        repeated = ~self.frame.select(pl.struct(roles).is_first_distinct()).to_series()
        self.refuse(repeated, lambda row: f"{self.describe(row, roles)} is listed again. {remedy}")

    def describe(self, row: Mapping[str, Any], roles: Sequence[str]) -> str:
        return ", ".join(f"{self.roles.get(role) or role} {row[role]}" for role in roles if role in row)

    def numbers(self, role: str) -> pl.Series:
        return self._parsed(role, as_numbers, "a number")

    def amounts(self, role: str) -> pl.Series:
        numbers = self.numbers(role)
        self.refuse(
            numbers < 0,
            lambda row: (
                f"{self.describe(row, [role])} is negative. Correct the row"
                + ", or leave its whole occasion out with `where`" * (self.origin.kind != "people")
                + f".{self._unless_meant(role)}"
            ),
        )
        return numbers

    def flags(self, role: str) -> pl.Series:
        return self._parsed(role, as_flags, "0 or 1")

    def refuse_look_alike(self, role: str) -> None:
        """Where a role's absence has a meaning, a column that is nearly its name must not pass unnoticed."""
        if (name := self.roles[role]) and not self.has(role):
            for other in (other for other in self.frame.columns if stem(other) in (role, stem(name))):
                raise InputError(
                    f"{self.origin.path}: there is no column '{name}', but there is '{other}'. If that is the {role}, "
                    f"give it one name in all files and map it with `columns: {{{role}: ...}}`. If not, rename it."
                )

    def moments(self, role: str) -> pl.Series:
        """A column that orders occasions: numbers or dates."""

        def parse(column: pl.Series) -> pl.Series:
            return as_moments(
                column.alias(self.roles[role] or role), self.reading, is_date=role == "date" or self.reading.dated
            ).alias(role)

        return self._parsed(role, parse, "a number or a date such as 2024-01-31")

    def _parsed(self, role: str, parse: Callable[[pl.Series], pl.Series], expected: str) -> pl.Series:
        self.require(role)
        parsed = parse(self.frame[role])
        name = self.roles[role]
        self.refuse(
            parsed.is_null(),
            lambda row: (
                f"'{name}' is '{row[role]}', not {expected}. Correct it, or map the role `{role}` to another column."
                + self._unless_meant(role)
            ),
        )
        return parsed


def read_table(
    whole: Spec, dataset: str, kind: str, mentions: Mentions, notes: list[str], text: Iterable[str] = ()
) -> Table:
    """Read the file or frame under one key of a dataset. `text` names more columns to leave as they are written."""
    spec = whole.datasets[dataset]
    file = getattr(spec, kind)
    held = file if isinstance(file, Frame) else None
    path = Path(f"the frame {dataset}.{kind}") if held else file
    roles, options = roles_of(spec), spec.read.of(kind)

    # As an id, an answer such as None is never taken for a gap.
    names_answers = spec.layout in ("wide", "design") or bool(spec.nones)

    def names(*of_roles: str) -> set[str]:
        return {name for role in of_roles for name in (role, roles[role]) if name}

    reading = Reading(
        path,
        kind,
        options.model_copy(update={"text": (*(options.text or ()), *text)}),
        ids=names(*_ID_ROLES, *["choice", "worst"] * names_answers),
        numbered=names(*_ID_ROLES) - names("product"),
        answers=as_regex(ranks, literal="task") if "{rank}" in (ranks := roles["rank"] or "") else None,
        levelled={*mentions.levelled, *spec.levels},
        coded=[*spec.levels],
        mentioned=mentions.columns,
        dated=any(isinstance(first, str) for first, _ in spec.periods.values()),
        notes=notes,
        frame=held,
        relative_to="the spec" if whole.source.in_file else "the working directory",
        could_matter=partial(_could_matter, mentions) if _has_spare_columns(spec, kind) else None,
    )
    frame = read_frame(reading, lambda cells: arranged(cells, spec, reading))
    origin = Origin(path, kind, f"{ROW} in {kind}", in_frame=held is not None, parts=tuple(reading.parts))
    products = [as_labels(frame[name]) for name in names("product") if name in frame.columns]
    frame = with_comparable_times(frame.with_columns(products), reading, roles, mentions)
    return Table(frame.rename({ROW: origin.rows}), origin, roles, reading).with_roles()


def _has_spare_columns(spec: DatasetSpec, kind: str) -> bool:
    """Receipts have, unless whole lines are compared to find copies."""
    return spec.layout == "scanner" and kind in ("choices", "trips") and spec.rules.repeated_lines == "add"


def _could_matter(mentions: Mentions, column: str) -> bool:
    """Tell whether the spec names a column, or whether its name suggests a role that a warning may ask about."""
    named = {folded(word.replace("_", " ")) for word in (*mentions.columns, *ROLES)}
    return (
        folded(column.replace("_", " ")) in named
        or stem(column) in ROLES
        or any(named_like(role, [column]) for role in USUAL_NAMES)
    )


def roles_of(spec: DatasetSpec) -> dict[str, str | None]:
    roles: dict[str, str | None] = {role: spec.column_of(role) for role in ROLES}
    if spec.main_answer != "choice" or (spec.layout == "long" and roles["units"] == roles["choice"]):
        roles["choice"] = None
    if (spec.layout == "design" or spec.main_answer == "rank") and "units" not in spec.columns:
        roles["units"] = None
    if spec.task_patterns:
        roles |= {role: roles[role] or role for role in ("person", "occasion")}
    return roles


def attach(table: Table, side: Table, role: str) -> pl.DataFrame:
    """The table's rows with the side table's other columns, matched on one role."""
    side.require(role)
    table.require(role)
    side.refuse_repeats(
        [role], "If the rows are copies, keep one. A column that changes belongs in the choices or the shelf."
    )
    key = "#key"
    extra = side.frame.select(
        as_labels(side.frame[role]).alias(key),
        *(name for name in side.frame.columns if name not in table.frame.columns),
    )
    joined = table.frame.with_columns(as_labels(table.frame[role]).alias(key))
    joined = joined.join(extra, on=key, how="left", maintain_order="left").drop(key)
    table.refuse(
        joined[side.origin.rows].is_null(),
        lambda row: f"{table.describe(row, [role])} is not in {side.origin.path}. Add it there, or correct the id.",
    )
    return joined
