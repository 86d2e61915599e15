"""Comparisons as people write them, where a column's type is not that of the value beside it."""

import operator
import re
from collections import defaultdict
from datetime import datetime
from functools import reduce

import polars as pl

from cpc.data.expressions.operands import (
    FLAGS,
    NUMERIC,
    TEMPORAL,
    MismatchError,
    Operand,
    alike,
    as_number,
    as_text,
    constant,
)
from cpc.data.readers.dates import as_day, named_weeks

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def ordered(op: str, left: Operand, right: Operand) -> Operand:
    left, right = comparable(left, right, by_order=True)
    return Operand(_without_nan(_ORDERS[op](left.expr, right.expr), left, right), "truth")


def among(subject: Operand, *items: Operand) -> Operand:
    """Whether it equals any item."""
    if subject.kind == "text" and any(type(item.constant) is int for item in items):
        items = tuple(constant(int(i.constant)) if re.fullmatch("[0-9]{1,36}", str(i.constant)) else i for i in items)
    tests, lists = [], defaultdict(list)
    for item in items:
        left, right = comparable(subject, item)
        if right.constant is None or left.constant is not None or len(items) == 1:
            tests.append(_without_nan(left.expr == right.expr, left, right))
        else:
            lists[item.kind, left.dtype].append((left, right.constant))
    for (_, dtype), pairs in lists.items():
        values = pl.Series([value for _, value in pairs], strict=False).cast(dtype)
        tests.append(pairs[0][0].expr.is_in(pl.lit(values.implode()).first()))
    return Operand(pl.any_horizontal(tests) if len(tests) > 1 else tests[0], "truth")


def same(left: Operand, right: Operand) -> Operand:
    """IS, which is never empty itself."""
    if right.kind == "null":
        return Operand(left.expr.is_null(), "truth")
    equal = among(left, right).expr.fill_null(False)
    return Operand(equal | (left.expr.is_null() & right.expr.is_null()), "truth")


def comparable(left: Operand, right: Operand, *, by_order: bool = False) -> tuple[Operand, Operand]:
    """Bring two values to one kind. Which of them comes first makes no difference."""
    if meant := _as_meant(left, right, by_order):
        left, right = meant
    elif meant := _as_meant(right, left, by_order):
        right, left = meant
    first, second = alike([left, right])
    return (
        Operand(first.expr, first.kind, first.bits, left.constant),
        Operand(second.expr, second.kind, second.bits, right.constant),
    )


def _as_meant(one: Operand, other: Operand, by_order: bool) -> tuple[Operand, Operand] | None:
    if one.kind in TEMPORAL and other.constant is not None and (one.constant is None or other.kind not in TEMPORAL):
        return _with_date(one, other)
    if one.kind not in NUMERIC or other.kind != "text":
        return None
    if other.constant is not None:
        return one, _literal_for(one, other.constant)
    if by_order:  # Ids are text, but `sku < 50` should work.
        return one, as_number(other)
    if one.kind == "truth":
        words = {word: str(truth).lower() for word, truth in FLAGS.items()}
        return as_text(one), Operand(other.expr.str.to_lowercase().replace(words), "text")
    if one.kind == "whole":  # `store = 3` should find the store 003.
        return as_text(one), Operand(other.expr.str.replace(r"^0+(.)", "$1"), "text")
    numbers = other.expr.cast(pl.Float64, strict=False).fill_null(float("nan"))
    return one, Operand(pl.when(other.expr.is_not_null()).then(numbers), "number")


def _literal_for(numbers: Operand, text: str) -> Operand:
    """What text stands for beside a column that was read as numbers or truth values: '003', 'Week 12' or 'Yes'."""
    if numbers.kind == "truth" and text.lower() in FLAGS:
        return constant(FLAGS[text.lower()])
    if re.fullmatch(r"-?[0-9]{1,36}(\.[0-9]*)?", text):
        return constant(float(text) if "." in text else int(text))
    if (week := named_weeks(pl.Series([text]))) is not None:
        return constant(week[0])
    raise MismatchError(
        f"the text '{text}' is compared with {'truth values' if numbers.kind == 'truth' else 'numbers'}"
    )


def _with_date(times: Operand, literal: Operand) -> tuple[Operand, Operand]:
    """Against a day, the time of day does not count, so `date <= '2024-03-31'` keeps all of that day."""
    text = str(literal.constant)
    try:
        if ":" in text:
            return times, constant(datetime.fromisoformat(text))
        return Operand(times.expr.cast(pl.Date), "date"), constant(as_day(text))
    except ValueError:
        raise MismatchError(f"{text} is not a date such as '2024-01-31'") from None


def _without_nan(test: pl.Expr, *sides: Operand) -> pl.Expr:
    """To Polars, 0 / 0 equals itself and is above every number. Here it meets no comparison."""
    doubtful = [side.expr.is_not_nan() for side in sides if side.dtype == pl.Float64 and side.constant is None]
    return reduce(operator.and_, doubtful, test)
