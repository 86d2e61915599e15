"""Random expressions on columns of every type, against plain Python."""

import math
import operator
from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from cpc.data.columns import OCCASION
from cpc.data.expressions import parse

NUMBERS = {
    "i8": (pl.Int8, [-128, 127, 7, 0, None, -7]),
    "u8": (pl.UInt8, [255, 0, 2, 49, 1, None]),
    "i32": (pl.Int32, [2**31 - 1, -3, 49, None, 2, 1]),
    "u64": (pl.UInt64, [2**63 + 5, 3, 0, 1, 98, 2]),
    "i64": (pl.Int64, [10**17 + 1, -49, None, 5, 0, 3]),
    "f32": (pl.Float32, [0.99, -2.5, 0.5, None, 3.0, 0.0]),
    "f64": (pl.Float64, [1.5, 0.1, None, -0.75, 2.5, 49.0]),
    "flag": (pl.Boolean, [True, False, True, None, False, True]),
}
COLUMNS = NUMBERS | {
    "id": (pl.String, ["003", "49", "2", None, "0", "10"]),
    "word": (pl.String, ["Corfu Lite", " ab ", None, "a-b-c", "é", "ab"]),
    "day": (pl.Date, [date(2024, 2, 29), date(2023, 12, 31), None, date(2024, 1, 1), date(2021, 1, 3), None]),
}
FRAME = pl.DataFrame(
    [pl.Series(OCCASION, [0, 0, 0, 1, 1, 2]), *(pl.Series(name, v, dtype) for name, (dtype, v) in COLUMNS.items())]
)


@dataclass
class Term:
    text: str
    values: list

    def __repr__(self):
        return self.text


def named(name):
    return Term(name, COLUMNS[name][1])


def literal(value):
    return Term("NULL" if value is None else f"({value!r})", [value] * FRAME.height)


def apply(form, function, *terms, nulls=False):
    """Unless the function takes `nulls`, an empty argument gives an empty result."""
    rows = zip(*(term.values for term in terms), strict=True)
    values = [function(*row) if nulls or None not in row else None for row in rows]
    return Term(f"({form.format(*(term.text for term in terms))})", values)


def number(x):
    return float(x) if isinstance(x, str) else x


def ieee(function):
    """Where Python raises, the result is not finite, and which of inf and NaN it is does not matter."""

    def guarded(*values):
        try:
            return function(*map(number, values))
        except (ArithmeticError, ValueError):
            return math.nan

    return guarded


def remainder(a, b):
    if isinstance(a, float) or isinstance(b, float):
        return math.fmod(a, b)
    return abs(a) % abs(b) * (1 if a >= 0 else -1) if b else None


def quotient(a, b):
    if isinstance(a, float) or isinstance(b, float):
        return math.trunc(a / b)
    return (a - remainder(a, b)) // b if b else None


def compared(function):
    def compare(a, b):
        a, b = number(a), number(b)
        return function(float(a), float(b)) if float in (type(a), type(b)) else function(a, b)

    return compare


def of_filled(pick):
    return lambda *values: pick((number(x) for x in values if x is not None), default=None)


def logic(decisive):
    return lambda *values: decisive if decisive in values else None if None in values else not decisive


UNARY = {
    "-{}": operator.neg,
    "abs({})": abs,
    "sign({})": lambda x: (x > 0) - (x < 0),
    "floor({})": math.floor,
    "ceil({})": math.ceil,
    "round({})": round,
    "round({}, 1)": lambda x: round(x * 10) / 10,
    "round({}, -1)": lambda x: round(x / 10) * 10,
    "pow({}, 2)": lambda x: x * x,
    "pow({}, -1)": lambda x: 1 / x,
    "sqrt({})": math.sqrt,
    "cbrt({})": math.cbrt,
    "exp({})": math.exp,
    "ln({})": math.log,
    "log2({})": math.log2,
    "log10({})": math.log10,
    "log({}, 3)": lambda x: math.log(x, 3),
    "log1p({})": math.log1p,
    "sin({})": math.sin,
    "cos({})": math.cos,
    "CAST({} AS DOUBLE)": float,
}
BINARY = {
    "{} + {}": operator.add,
    "{} - {}": operator.sub,
    "{} * {}": operator.mul,
    "{} / {}": lambda a, b: float(a) / float(b),
    "{} % {}": remainder,
    "mod({}, {})": remainder,
    "{} // {}": quotient,
    "div({}, {})": quotient,
    "pow({}, {})": math.pow,
}
COMPARISONS = {"=": "eq", "<>": "ne", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
OF_TEXT = {
    "lower({})": str.lower,
    "upper({})": str.upper,
    "length({})": len,
    "trim({})": str.strip,
    "ltrim({}, '0 ')": lambda s: s.lstrip("0 "),
    "rtrim({})": str.rstrip,
    "left({}, 2)": lambda s: s[:2],
    "right({}, 2)": lambda s: s[-2:],
    "substr({}, 2, 3)": lambda s: s[1:4],
    "replace({}, 'b', '$1')": lambda s: s.replace("b", "$1"),
    "split_part({}, '-', 2)": lambda s: [*s.split("-"), ""][1],
    "strpos({}, 'b')": lambda s: s.find("b") + 1,
    "starts_with({}, 'a')": lambda s: s.startswith("a"),
    "ends_with({}, '9')": lambda s: s.endswith("9"),
    "regexp_like({}, '^[0-9]+$')": str.isdecimal,
    "{} LIKE '_b%'": lambda s: s[1:2] == "b",
    "{} NOT ILIKE '%LITE'": lambda s: not s.lower().endswith("lite"),
    "{} || '!'": lambda s: s + "!",
}
OF_DATES = {
    "extract(year FROM {})": lambda d: d.year,
    "date_part('week', {})": lambda d: d.isocalendar().week,
    "extract(isodow FROM {})": date.isoweekday,
    "strftime({}, '%d/%m')": lambda d: f"{d:%d/%m}",
    "{} - DATE '2024-01-01'": lambda d: (d - date(2024, 1, 1)).days,
    "{} + 7": lambda d: d + timedelta(7),
    "{} - INTERVAL '2 weeks'": lambda d: d - timedelta(14),
    "'2024-01-01' <= {}": lambda d: date(2024, 1, 1) <= d,
}
LITERALS = [0, 1, 2, 3, -7, 49, 10**10, 0.5, -2.5, 0.1, 100.0, True, None]
LEAVES = [*map(named, NUMBERS), *map(literal, LITERALS)]


def agrees(term):
    computed = parse(term.text, ("x",)).evaluate(FRAME).to_list()
    for got, wanted in zip(computed, term.values, strict=True):
        if wanted is None:
            assert got is None, term
        elif isinstance(wanted, float) and not math.isfinite(wanted):
            assert not math.isfinite(got), term
        elif isinstance(wanted, float) or isinstance(got, float):
            assert got == pytest.approx(wanted + 0, rel=1e-12, abs=1e-12), term
        else:
            assert got == wanted, term
    return True


@st.composite
def conditions(draw, depth):
    a, b, c = (draw(numbers(depth - 1)) for _ in range(3))
    match draw(st.sampled_from(["compare", "between", "in", "null", "not", "and", "or"][: 4 + 3 * (depth > 0)])):
        case "compare":
            sign = draw(st.sampled_from([*COMPARISONS]))
            return apply(f"{{}} {sign} {{}}", compared(getattr(operator, COMPARISONS[sign])), a, b)
        case "between":
            ends = apply("", compared(operator.ge), a, b), apply("", compared(operator.le), a, c)
            return Term(f"({a} BETWEEN {b} AND {c})", apply("", logic(False), *ends, nulls=True).values)
        case "in":
            tests = (apply("", compared(operator.eq), a, item) for item in (b, c))
            return Term(f"({a} IN ({b}, {c}))", apply("", logic(True), *tests, nulls=True).values)
        case "null":
            return apply("{} IS NOT NULL", lambda x: x is not None, a, nulls=True)
        case "not":
            return apply("NOT {}", operator.not_, draw(conditions(depth - 1)))
        case word:
            sides = draw(conditions(depth - 1)), draw(conditions(depth - 1))
            return apply(f"{{}} {word} {{}}", logic(word == "or"), *sides, nulls=True)


@st.composite
def numbers(draw, depth):
    if depth <= 0:
        return draw(st.sampled_from(LEAVES))
    a, b = draw(numbers(depth - 1)), draw(numbers(depth - 1))
    match draw(st.sampled_from(["+", "-", "*", "abs", "case", "coalesce", "greatest", "least", "nullif", "condition"])):
        case "+" | "-" | "*" as sign:
            term = apply(f"{{}} {sign} {{}}", BINARY[f"{{}} {sign} {{}}"], a, b)
        case "abs":
            term = apply("abs({})", abs, a)
        case "case":
            form = draw(st.sampled_from(["CASE WHEN {} THEN {} ELSE {} END", "if({}, {}, {})"]))
            term = apply(form, lambda test, x, y: x if test else y, draw(conditions(depth - 1)), a, b, nulls=True)
        case "coalesce":
            term = apply("coalesce({}, {})", lambda x, y: y if x is None else x, a, b, nulls=True)
        case "nullif":
            equal = apply("", compared(operator.eq), a, b).values
            term = Term(f"nullif({a}, {b})", [None if e else x for e, x in zip(equal, a.values, strict=True)])
        case "condition":
            return draw(conditions(depth - 1))
        case name:
            term = apply(name + "({}, {})", of_filled(max if name == "greatest" else min), a, b, nulls=True)
    # Beside a float, a long whole number is rounded. Python would keep its digits.
    if any(isinstance(x, float) for side in (a, b) for x in side.values):
        term.values = [x if x is None else float(x) for x in term.values]
    return term


@settings(max_examples=150)
@given(numbers(2) | conditions(2))
def test_nested_expressions(term):
    assert agrees(term)


@pytest.mark.parametrize("form", UNARY)
def test_functions_of_one_number(form):
    assert all(agrees(apply(form, ieee(UNARY[form]), leaf)) for leaf in [*LEAVES, named("id")])


@pytest.mark.parametrize("form", BINARY)
@given(data=st.data())
def test_operators(form, data):
    a, b = (data.draw(st.sampled_from([*LEAVES, named("id")])) for _ in range(2))
    if a.text == b.text == "id" and "+" in form:  # That joins them.
        reject()
    assert agrees(apply(form, ieee(BINARY[form]), a, b))


@pytest.mark.parametrize("sign", COMPARISONS)
def test_text_ids_compare_as_numbers_on_either_side(sign):
    compare = compared(getattr(operator, COMPARISONS[sign]))
    for other in (leaf for leaf in LEAVES if leaf.text not in ("flag", "(True)")):
        assert agrees(apply(f"{{}} {sign} {{}}", compare, named("id"), other))
        assert agrees(apply(f"{{}} {sign} {{}}", compare, other, named("id")))


@pytest.mark.parametrize("form", OF_TEXT)
def test_functions_of_text(form):
    assert all(agrees(apply(form, lambda x: OF_TEXT[form](str(x)), named(n))) for n in ("word", "id", "i8", "u64"))


@pytest.mark.parametrize("form", OF_DATES)
def test_functions_of_dates(form):
    assert agrees(apply(form, OF_DATES[form], named("day")))


@pytest.mark.parametrize("name", ["sum", "min", "max", "avg", "count"])
def test_aggregates(name):
    function = {"sum": sum, "min": min, "max": max, "avg": lambda xs: sum(xs) / len(xs), "count": len}[name]
    for leaf in LEAVES:
        rows = list(zip(FRAME[OCCASION], leaf.values, strict=True))
        sets = [[x for other, x in rows if other == occasion and x is not None] for occasion, _ in rows]
        values = [function(xs) if xs or name == "count" else None for xs in sets]
        assert agrees(Term(f"{name}({leaf}) OVER (PARTITION BY occasion)", values))
