"""Operators and functions of numbers. Whole numbers stay exact, and nothing overflows."""

import math
import operator
from collections.abc import Callable
from functools import reduce

import polars as pl

from cpc.data.expressions.operands import (
    TEMPORAL,
    MismatchError,
    Operand,
    alike,
    as_float,
    as_number,
    as_time,
    as_truth,
    days,
    exact_quotient,
    whole_type,
)

SMOOTH: dict[str, Callable[[pl.Expr], pl.Expr]] = {
    **{name: getattr(pl.Expr, name) for name in ("exp", "log1p", "sqrt", "cbrt", "sin", "cos")},
    "ln": pl.Expr.log,
}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_LOGIC = {"and": operator.and_, "&": operator.and_, "or": operator.or_, "|": operator.or_, "xor": operator.xor}


def combined(op: str, left: Operand, right: Operand) -> Operand:
    """A sum, a difference or a product."""
    if op == "+" and left.kind == right.kind == "text":
        return Operand(left.expr + right.expr, "text")
    if op == "+" and right.kind in TEMPORAL:
        left, right = right, left
    if op != "*" and left.kind in TEMPORAL:
        return _on_dates(op, left, right)
    left, right = as_number(left), as_number(right)
    if not left.kind == right.kind == "whole":
        return Operand(_OPERATORS[op](as_float(left), as_float(right)), "number")
    low, high = sorted((left.bits, right.bits))
    bits = low + high if op == "*" else high + max(math.log2(1 + 2 ** (low - high)), 1e-6)
    return Operand(_OPERATORS[op](*(side.expr.cast(whole_type(bits)) for side in (left, right))), "whole", bits)


def _on_dates(op: str, time: Operand, other: Operand) -> Operand:
    """Dates differ by days, and move by days or by an INTERVAL."""
    if op == "-" and other.kind in (*TEMPORAL, "text"):
        later, earlier = alike([time, as_time(other)])
        return days(later.expr - earlier.expr)
    if other.kind == "interval":
        return Operand(time.expr.dt.offset_by("-" * (op == "-") + other.constant), time.kind)
    span = pl.duration(microseconds=(as_float(other) * 86_400e6).round().cast(pl.Int64))
    moved = _OPERATORS[op](time.expr.cast(pl.Datetime("us")), span)
    return Operand(moved.cast(time.dtype), time.kind) if other.kind == "whole" else Operand(moved, "moment")


def quotient(top: Operand, bottom: Operand, *, exact: bool) -> Operand:
    """A whole quotient is always exact. Unless `exact`, others keep Polars' last bit, as stored fits rest on it."""
    ratio, plain = exact_quotient(as_float(top), as_float(bottom)), as_float(top) / as_float(bottom)
    if exact:
        return Operand(ratio, "number")
    if bottom.expr.meta.root_names():
        return Operand(plain, "number")
    return Operand(pl.when(ratio == ratio.floor()).then(ratio).otherwise(plain), "number")


def logarithm(operand: Operand, base: Operand) -> Operand:
    """That of a power of the base is a whole number, which Polars alone would miss by a bit."""
    values, bases = as_float(operand), as_float(base)
    logs = values.log(bases)
    return Operand(pl.when(bases.pow(logs.round()) == values).then(logs.round()).otherwise(logs), "number")


def power(base: Operand, exponent: Operand) -> Operand:
    base, times = as_number(base), exponent.constant
    if base.kind == "whole" and type(times) is int and times >= 0:
        bits = max(base.bits * times, 1)
        if 0 < times <= 127 and bits <= 127:
            return Operand(reduce(operator.mul, [base.expr.cast(whole_type(bits))] * times), "whole", bits)
        return Operand(as_float(base).pow(times), "whole", 1_024)
    return Operand(as_float(base).pow(as_float(exponent)), "number")


def signed(op: str, operand: Operand) -> Operand:
    """`negative`, `abs`, `sign`, `ceil` or `floor`, each of which keeps a whole number whole."""
    number = as_number(operand)
    if op in ("ceil", "floor") and number.kind == "whole":
        return number
    # Polars cannot negate its widest integers.
    return Operand(number.expr * -1 if op == "negative" else getattr(number.expr, op)(), number.kind, number.bits)


def rounded(operand: Operand, decimals: Operand | None = None) -> Operand:
    """A half goes to the even neighbour."""
    number, digits = as_number(operand), decimals.constant if decimals else 0
    if type(digits) is not int or abs(digits) > 300:
        raise MismatchError("round() takes its decimals as a whole number, such as round(price, 2)")
    if digits >= 0:
        return number if number.kind == "whole" else Operand(number.expr.round(digits), "number")
    unit = 10.0**-digits
    return Operand(exact_quotient(as_float(number), pl.lit(unit)).round() * unit, number.kind, 1_024)


def extreme(op: str, *operands: Operand) -> Operand:
    """`greatest` or `least`, of the values that are not empty."""
    by_number = any(operand.kind in ("whole", "number") for operand in operands)
    same = alike([as_number(operand) if by_number else operand for operand in operands])
    pick = pl.max_horizontal if op == "greatest" else pl.min_horizontal
    return Operand(pick(operand.expr for operand in same), same[0].kind, same[0].bits)


def logical(op: str, left: Operand, right: Operand) -> Operand:
    """Two columns of 0 and 1 give another. Between whole numbers, & and | work on their bits."""
    wholes = left.kind == right.kind == "whole"
    if wholes and op in "&|":
        left, right = alike([left, right])
        return Operand(_LOGIC[op](left.expr, right.expr), "whole", math.ceil(left.bits))
    truths = _LOGIC[op](as_truth(left), as_truth(right))
    return Operand(truths.cast(pl.Int64), "whole") if wholes else Operand(truths, "truth")
