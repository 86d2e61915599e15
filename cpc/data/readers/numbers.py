"""Numbers as they are written: with either decimal mark, thousands separators, currency signs and brackets."""

from collections.abc import Callable, Iterable
from functools import cached_property

import polars as pl

from cpc.data.readers.context import Reading

_CODES = "USD|EUR|GBP|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RON|JPY|CNY|INR|MXN|BRL|ZAR|kr|zł|Kč|Ft|lei"
_CURRENCY = rf"(?:US|NZ|R|C|A)?\p{{Sc}}|\b(?:{_CODES})\b"
_GAPS = " \u00a0\u202f\u2009'\u2019"
_OTHER = {".": ",", ",": "."}


class Numbers:
    def __init__(self, values: pl.Series) -> None:
        """The distinct values of one column."""
        self.values = values

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks under which every value is a number. Digits after a zero are a code, not a number."""
        if self.values.is_empty() or not self.values.head(50).str.contains(r"\d|\p{Sc}|(?i)inf").all():
            return set()
        if (
            self._bare.str.contains(r"^0\d+$").any()
            or self.values.str.extract(_CURRENCY, 0).drop_nulls().n_unique() > 1
        ):
            return set()
        return {mark for mark in _OTHER if self._bare.str.contains(_pattern(mark)).all()}

    @cached_property
    def is_ambiguous(self) -> bool:
        """Such as 1,234 or 1.234."""
        return len(self.marks) == 2 and bool(self._bare.str.contains("[.,]").any())

    @property
    def _looks_grouped(self) -> bool:
        """Such as 950 and 1.113. A column with three decimals has them everywhere, or has fewer too."""
        return bool(self._bare.str.contains(r"\.").any() and self._bare.str.contains(r"^-?\d{2,3}$").any())

    def parsed(self, mark: str | None, reading: Reading, row_of: Callable[[str], int]) -> pl.Series | None:
        """None if they are text. `mark` is the file's decimal mark, if that is known."""
        marks, name = self.marks & {reading.options.decimal or ".", reading.options.decimal or ","}, self.values.name
        if len(marks) == 2 and self.is_ambiguous and (mark is None or (mark == "." and self._looks_grouped)):
            if name not in reading.mentioned:
                return None
            value = self.values.filter(self._bare.str.contains("[.,]"))[0]
            raise reading.error(
                f"'{name}' is {value}, and the file does not show whether that has decimals or thousands. "
                f"Set {reading.setting('decimal', repr('.'))}, or ','.",
                row_of(value),
            )
        if not marks:
            return None
        own = mark if mark in marks else max(marks)
        assert own is not None
        digits = self._bare.str.replace_all(f"[{_OTHER[own]}{_GAPS}]", "")
        if name in reading.mentioned and not digits.equals(self.values):
            first = int((digits != self.values).arg_max() or 0)
            reading.note(f"'{name}' is read as numbers: {self.values[first]} is {digits[first].replace(',', '.')}.")
        elif name in reading.mentioned and len(marks) == 2 and self.is_ambiguous and "commas" not in reading.form:
            reading.note(f"in '{name}', the {'point' if own == '.' else 'comma'} is read as a decimal mark.")
        digits = digits.str.replace(",", ".")
        whole = digits.cast(pl.Int64, strict=False)
        return digits.cast(pl.Float64) if whole.has_nulls() else whole

    @cached_property
    def _bare(self) -> pl.Series:
        """With no currency, and a minus in front."""
        if not self.values.cast(pl.Float64, strict=False).has_nulls():
            return self.values
        # In accounts, `$ -` is nothing and `5,-` is five.
        bare = self.values.str.replace(r"^\p{Sc}\s*-$|^-\s*\p{Sc}$", "0")
        bare = bare.str.replace_all(rf"\s*(?:{_CURRENCY})\s*", "").str.replace("\u2212", "-")
        bare = bare.str.replace(r"(\d)[.,]-$", "$1")
        return bare.str.replace(r"^\((.*)\)$", "-$1").str.replace(r"^([\d.,]*\d)-$", "-$1")


def decimal_mark(columns: Iterable[Numbers], reading: Reading) -> str | None:
    """The one that the file's columns show. Where none does, a point, unless the separator leaves room for doubt."""
    columns = list(columns)
    shown = {mark for column in columns if len(column.marks) == 1 for mark in column.marks}
    if reading.options.decimal or len(shown) == 1:
        mark = reading.options.decimal or shown.pop()
        reading.form.extend(["decimal commas"] * (mark == ","))
        return mark
    with_commas = any(column.is_ambiguous and column.values.str.contains(",").any() for column in columns)
    return None if shown or "semicolons" in reading.form or (with_commas and "commas" not in reading.form) else "."


def _pattern(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}([{_OTHER[mark]}{_GAPS}]\d{{3}})+([{mark}]\d*)?"
    return rf"^[-+]?({grouped}|(\d+([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?|(?i:inf|infinity))$"
