"""A part of an expression on its way to Polars: what kind of value it is, and how it becomes another kind."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Literal

import polars as pl

Kind = Literal["null", "truth", "whole", "number", "text", "date", "moment", "interval"]
NUMERIC = ("truth", "whole", "number")
TEMPORAL = ("date", "moment")
FLAGS = dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0"), False)

_CONSTANTS: dict[type, Kind] = {bool: "truth", float: "number", str: "text", date: "date", datetime: "moment"}


class MismatchError(ValueError):
    """An operator or function was given a kind of value that it has no meaning for."""


@dataclass(frozen=True, eq=False)
class Operand:
    expr: pl.Expr
    kind: Kind
    bits: float = 1
    """The most that a whole number can need. It is held in a type that wide, so it never overflows."""
    constant: Any = None
    """The value of a literal."""

    @property
    def dtype(self) -> pl.DataType:
        types = {"null": pl.Null, "truth": pl.Boolean, "number": pl.Float64, "text": pl.String, "date": pl.Date}
        return whole_type(self.bits) if self.kind == "whole" else types.get(self.kind, pl.Datetime)()


def whole_type(bits: float) -> pl.DataType:
    return pl.Int64() if bits <= 63 else pl.Int128() if bits <= 127 else pl.Float64()


def constant(value: Any) -> Operand:
    if value is None:
        return Operand(pl.lit(None), "null")
    if type(value) is int:
        return Operand(pl.lit(value, whole_type(value.bit_length())), "whole", value.bit_length(), value)
    return Operand(pl.lit(value, pl.Float64 if type(value) is float else None), _CONSTANTS[type(value)], 1, value)


def column(name: str, dtype: pl.DataType) -> Operand:
    # pl.col takes a name such as ^a$ or * for a pattern.
    expr = pl.selectors.by_name(name).as_expr() if name.startswith(("^", "*")) else pl.col(name)
    if dtype.is_integer():
        bits = 64 if dtype == pl.UInt64 else 127 if dtype == pl.Int128 else 63
        return Operand(expr.cast(whole_type(bits)), "whole", bits)
    if dtype.is_numeric():
        # Through text, so that 0.99 in single precision stays 0.99.
        return Operand(expr if dtype == pl.Float64 else expr.cast(pl.String).cast(pl.Float64), "number")
    if dtype == pl.Duration:
        return days(expr)
    kinds: dict[Any, Kind] = {pl.Null: "null", pl.Boolean: "truth", pl.Date: "date", pl.Datetime: "moment"}
    kind = kinds.get(dtype.base_type())
    return Operand(expr, kind) if kind else Operand(expr.cast(pl.String), "text")


def days(duration: pl.Expr) -> Operand:
    return Operand(exact_quotient(duration.dt.total_microseconds().cast(pl.Float64), pl.lit(86_400e6)), "number")


def exact_quotient(top: pl.Expr, bottom: pl.Expr) -> pl.Expr:
    """Divide by a column of values. Given only one, Polars multiplies by its reciprocal, and 49 / 49 is below 1."""
    return top / (bottom * (pl.int_range(pl.len()) >= 0).cast(pl.Float64))


def as_number(operand: Operand) -> Operand:
    """A whole number or a float. True is 1, and text must be a number's digits."""
    match operand.kind:
        case "whole" | "number":
            return operand
        case "truth" | "null":
            return Operand(operand.expr.cast(pl.Int64), "whole")
        case "text":
            return Operand(operand.expr.cast(pl.Float64), "number")
        case "interval" if not any(unit in operand.constant for unit in ("mo", "q", "y")):
            start = pl.lit(datetime(2000, 1, 1))
            return days(start.dt.offset_by(operand.constant) - start)
    raise MismatchError("a date or a span of months stands where a number should")


def as_float(operand: Operand) -> pl.Expr:
    return as_number(operand).expr.cast(pl.Float64)


def as_text(operand: Operand) -> Operand:
    if operand.kind == "interval":
        raise MismatchError("an INTERVAL stands where text should")
    if operand.kind == "text":
        return operand
    if type(operand.constant) in (int, bool):
        return constant(str(operand.constant).lower())
    digits = operand.expr.cast(pl.Int128, strict=False) if operand.kind == "whole" else operand.expr
    return Operand(digits.cast(pl.String), "text")


def as_truth(operand: Operand) -> pl.Expr:
    """Any number but 0 is true."""
    if operand.kind not in ("null", *NUMERIC):
        raise MismatchError("text or a date stands where a condition should")
    return operand.expr.cast(pl.Boolean)


def as_time(operand: Operand) -> Operand:
    """A date, or a moment. Text must be in ISO form."""
    if operand.kind in TEMPORAL:
        return operand
    if operand.kind == "null":
        return Operand(operand.expr.cast(pl.Date), "date")
    if operand.kind != "text":
        raise MismatchError("a number stands where a date should")
    return Operand(iso_moments(operand.expr, strict=True), "moment")


def iso_moments(text: pl.Expr, *, strict: bool) -> pl.Expr:
    whole = text.str.replace("T", " ").str.replace(r"^([^ ]+)$", "$1 00:00").str.replace(r"( \d+:\d+)$", "$1:00")
    return whole.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=strict)


def alike(operands: list[Operand]) -> list[Operand]:
    """Bring values to the one kind that can hold them all."""
    kinds = {operand.kind for operand in operands} - {"null"}
    if kinds & {*TEMPORAL}:
        kind: Kind = "moment" if "moment" in kinds else "date"
        return [Operand(as_time(o).expr.cast(pl.Datetime if kind == "moment" else pl.Date), kind) for o in operands]
    if "text" in kinds:
        return [as_text(operand) for operand in operands]
    if kinds <= {"truth"}:
        return [Operand(as_truth(operand), "truth") for operand in operands]
    if not kinds <= {"truth", "whole"}:
        return [Operand(as_float(operand), "number") for operand in operands]
    bits = max(operand.bits for operand in operands)
    return [Operand(operand.expr.cast(whole_type(bits)), "whole", bits) for operand in operands]
