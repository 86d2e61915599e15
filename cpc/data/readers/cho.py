"""Sawtooth's .cho files of choices and .chs files of allocations, as long tables."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from cpc.data.columns import NONE
from cpc.data.readers.context import ROW, Reading
from cpc.errors import counted, listing

_FIRST_LINE = re.compile(r"\s*(?:\d+[ \t,]+){4}\d+[ \t,]*\n")
_NUMBER = re.compile(r"-?\d+(\.\d*)?")
_DUAL_RESPONSE = 2
Row = dict[str, Any]


def is_cho(text: str, reading: Reading) -> bool:
    """Tell by the name, or else by a respondent's five numbers above lines of other lengths."""
    if {".cho", ".chs"} & {suffix.lower() for suffix in reading.path.suffixes}:
        return not re.match(r'\s*"?[^\W\d]', text)
    lengths = {len(line.split()) for line in text[:2000].split("\n")[:8]}
    return bool(_FIRST_LINE.match(text) and not re.search(r"[^\d\s.-]", text[:2000]) and len(lengths - {0}) > 1)


class _Lines:
    """The file's numbers, a line at a time."""

    def __init__(self, text: str, reading: Reading) -> None:
        numbered = enumerate((line.replace(",", " ").split() for line in text.split("\n")), 1)
        self._left, self._reading, self.number = [line for line in numbered if line[1]][::-1], reading, 0

    def __bool__(self) -> bool:
        return bool(self._left)

    def take(self, what: str, *lengths: int) -> list[Any]:
        if not self._left:
            raise self.error(f"the file ends after this line, where {what} should follow. Export it again.")
        self.number, words = self._left.pop()
        if len(words) not in lengths or not all(map(_NUMBER.fullmatch, words)):
            expected = " or ".join(map(str, lengths))
            raise self.error(
                f"should hold {what}, in {expected} numbers, but holds '{' '.join(words)[:40]}'. "
                "Look for a line that is lost above it, or export the file again."
            )
        return [int(value) if value.is_integer() else value for value in map(float, words)]

    def error(self, problem: str) -> Exception:
        return self._reading.error(problem, self.number)


@dataclass(frozen=True)
class _Respondent:
    columns: Row
    attributes: Sequence[str]
    has_none: bool


def read_cho(text: str, reading: Reading) -> pl.DataFrame:
    """Return a row per respondent, task and concept. A level of 0 was not shown, and an answer of 0 not given."""
    lines, rows = _Lines(text, reading), list[Row]()
    while lines:
        person, n_extras, n_attributes, n_tasks, none = map(int, lines.take("a respondent's heading", 5))
        if none == _DUAL_RESPONSE:
            raise lines.error(
                "this study has a dual-response none, which cpc does not read from this format. Export the design "
                "and the answers as CSV, and use `layout: design`."
            )
        extras = lines.take("the respondent's extra values", n_extras) if n_extras else []
        columns = {"person": person} | {f"extra_{k}": value for k, value in enumerate(extras, 1)}
        respondent = _Respondent(columns, _attributes(n_attributes, reading), bool(none))
        for task in range(1, n_tasks + 1):
            rows += _task(lines, respondent, task)
    reading.form.append("Sawtooth's format")
    return pl.DataFrame(rows, infer_schema_length=None) if rows else pl.DataFrame({ROW: []})


def _attributes(count: int, reading: Reading) -> list[str]:
    """The file has no names, so the attributes take those under `levels`, in order."""
    own = re.compile(r"(attribute|extra)_\d+|person|occasion|product|choice|units")
    names = [name for name in reading.coded if not own.fullmatch(name)]
    if len(names) < count and any(name.startswith("attribute_") for name in reading.coded):
        names = []  # The others are columns of another file.
    if 0 < len(names) < count:
        raise reading.error(
            f"has {counted(count, 'attribute', 'attributes')} without names, but `levels` lists only {listing(names)}. "
            "List them all there, in the file's order, or call them attribute_1, attribute_2 and so on."
        )
    names = names[:count] or [f"attribute_{k}" for k in range(1, count + 1)]
    reading.note(f"its attributes are called {listing(names)}, in that order.")
    return names


def _task(lines: _Lines, respondent: _Respondent, task: int) -> Iterator[Row]:
    n_concepts, *depth = lines.take("a task's number of concepts", 1, 2)
    if depth not in ([], [1]) or n_concepts < 1 or n_concepts % 1:
        raise lines.error("should hold a task's number of concepts and then a 1. Export the file again.")
    count, concepts = len(respondent.attributes), []
    for concept in range(1, n_concepts + 1):
        values = lines.take("a concept's levels" + " and its points" * (not depth), count + (not depth))
        levels = dict(zip(respondent.attributes, (value or None for value in values[:count]), strict=True))
        is_none = respondent.has_none and concept == n_concepts and not any(values[:count])
        ids = {ROW: lines.number, **respondent.columns, "occasion": task, "product": NONE if is_none else str(concept)}
        concepts.append(ids | levels | ({} if depth else {"units": values[-1]}))
    if not depth:
        answered = any(row["units"] for row in concepts)
        return (row if answered else row | {"units": None} for row in concepts)
    concepts = [row for row in concepts if row["product"] != NONE]
    answer = lines.take("the answer and its seconds", 1, 2)[0]
    if answer not in range(len(concepts) + respondent.has_none + 1):
        raise lines.error(f"the answer {answer} is none of its task's {len(concepts)} concepts. Correct it.")
    return (row | {"choice": int(place == answer) if answer else None} for place, row in enumerate(concepts, 1))
