"""Comparisons as people write them, where a column's type is not that of the value beside it."""

import re
from datetime import datetime
from itertools import takewhile

import polars as pl

from cpc.data.reading.dates import as_day, named_weeks

_EQUALITY = ("=", "==", "<>", "!=", "in")
_ORDER = ("<", ">", "<=", ">=", "between")
_NUMBER = re.compile(r"\d+(\.\d*)?")
_TRUTHS = {
    f"'{word}'": truth for truth, words in (("true", "yes y true"), ("false", "no n false")) for word in words.split()
}


def compare_as_meant(tokens: list[str], words: list[int], position: int, dtype: pl.DataType) -> None:
    """Rewrite the tokens of the column at `words[position]`, and of what it is compared with. `words` skips spaces."""
    column, before = words[position], words[max(position - 2, 0) : position]
    if dtype.is_temporal() and len(before) == 2 and tokens[before[1]] in _EQUALITY + _ORDER:
        _with_dates(tokens, column, before[:1], words)
    rest = [index for index in words[position + 1 :] if tokens[index].lower() != "not"]
    if len(rest) < 2:
        return
    operator = tokens[rest[0]].lower()
    if operator == "in":
        operands = [index for index in takewhile(lambda index: tokens[index] != ")", rest[2:]) if tokens[index] != ","]
    else:
        plain = [index for index in rest[1:6] if tokens[index].lower() != "date" or not _is_quoted(tokens, index, rest)]
        operands = plain[:3:2] if operator == "between" else plain[:1]
    if dtype == pl.String:
        _with_numbers(tokens, column, operator, operands)
    elif dtype == pl.Boolean and operator in _EQUALITY:
        for index in operands:  # `organic = 'Yes'`
            tokens[index] = _TRUTHS.get(tokens[index].lower(), tokens[index])
    elif dtype.is_temporal() and operator in _EQUALITY + _ORDER:
        _with_dates(tokens, column, operands, rest)
    elif dtype.is_temporal() and operator in ("like", "ilike"):
        tokens[column] = f"CAST({tokens[column]} AS VARCHAR)"
    elif dtype.is_integer() and operator in _EQUALITY + _ORDER:
        for index in (index for index in operands if tokens[index].startswith("'")):  # `week <= 'Week 12'`
            week = named_weeks(pl.Series([tokens[index].strip("'")]))
            tokens[index] = tokens[index] if week is None else str(week[0])


def _with_numbers(tokens: list[str], column: int, operator: str, operands: list[int]) -> None:
    """Ids are text, but `sku < 50` should work, and `store = 3` should find the store 003."""
    if operator in (*_ORDER, *"%/*+-") and _NUMBER.fullmatch(tokens[operands[0]]):
        tokens[column] = f"CAST({tokens[column]} AS DOUBLE)"
    elif operator in _EQUALITY and any(tokens[index].isdecimal() for index in operands):
        tokens[column] = f"LTRIM({tokens[column]}, '0')"
        for index in operands:
            if tokens[index].isdecimal() or tokens[index].startswith("'"):
                tokens[index] = "'" + tokens[index].removeprefix("'").removesuffix("'").lstrip("0") + "'"


def _with_dates(tokens: list[str], column: int, operands: list[int], rest: list[int]) -> None:
    """Against a day, the time of day does not count, so `date <= '2024-03-31'` keeps all of that day."""
    literals = {i: tokens[i].strip("'") for i in operands if tokens[i].startswith("'") or _NUMBER.fullmatch(tokens[i])}
    by_day = not any(":" in text for text in literals.values())
    for index, text in literals.items():
        try:
            value = as_day(text) if by_day else datetime.fromisoformat(text)
        except ValueError:
            raise ValueError(f"{text} is not a date such as '2024-01-31'") from None
        tokens[index] = f"{'DATE' if by_day else 'TIMESTAMP'} '{value}'"
        if rest.index(index) and tokens[before := rest[rest.index(index) - 1]].lower() == "date":
            tokens[before] = ""
    if literals and by_day:
        tokens[column] = f"CAST({tokens[column]} AS DATE)"


def _is_quoted(tokens: list[str], keyword: int, rest: list[int]) -> bool:
    """Whether text follows, as in DATE '2024-01-31'."""
    return any(tokens[index].startswith("'") for index in rest[rest.index(keyword) + 1 :][:1])
