"""A tree to Polars expressions, for columns of known types."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime

import polars as pl

from cpc.data.columns import OCCASION
from cpc.data.expressions import arithmetic
from cpc.data.expressions.comparisons import among, ordered, same
from cpc.data.expressions.operands import (
    FLAGS,
    TEMPORAL,
    Kind,
    MismatchError,
    Operand,
    alike,
    as_float,
    as_number,
    as_text,
    as_time,
    as_truth,
    column,
    constant,
    iso_moments,
)
from cpc.spec.syntax import AGGREGATES, ORDERS, Node

_JUMPS = {*ORDERS, "in", "is", "floor", "ceil", "round", "sign", "%", "//", "cast", "try_cast"}
"""Where the last bit of an argument can change the result by a whole step."""
_OF_TEXT: dict[str, tuple[str, Kind]] = {
    **dict.fromkeys(("lower", "upper", "trim", "ltrim", "rtrim", "replace", "concat", "concat_ws"), ("", "text")),
    **dict.fromkeys(("left", "right", "substr"), ("12", "text")),
    **dict.fromkeys(("starts_with", "ends_with", "regexp_like", "like", "ilike"), ("", "truth")),
    **dict.fromkeys(("length", "strpos"), ("", "whole")),
    "split_part": ("2", "text"),
    "||": ("", "text"),
}
"""The positions of each function's arguments that are counts and not text, and what it gives."""
_UNITS = {"y": "y", "q": "q", "mo": "mo", "w": "w", "d": "d", "h": "h", "mi": "m", "s": "s"}
_TALLEST = 6


@dataclass(frozen=True)
class Program:
    steps: tuple[pl.Expr, ...]
    """Working columns, each of which may read those before it. The last is the result."""
    is_whole: bool

    def run(self, frame: pl.DataFrame) -> pl.Series:
        for step in self.steps:
            frame = frame.with_columns(step)
        result = frame.to_series(-1)
        if not self.is_whole or result.dtype == pl.Int64:
            return result
        narrow = result.cast(pl.Int64, strict=False)
        return narrow if narrow.null_count() == result.null_count() else result.cast(pl.Float64)


def compile_tree(
    tree: Node, schema: Mapping[str, pl.DataType], also: Mapping[Node, Sequence[str]] | None = None
) -> Program:
    """`also` gives, for some tests of one column, more values of it that pass."""
    compiler = _Compiler(schema, also or {})
    result = compiler.operand(tree, exact=False, guards=())
    result = as_number(result) if result.kind == "interval" else result
    return Program((*compiler.steps, result.expr.alias("#result")), result.kind == "whole")


class _Compiler:
    def __init__(self, schema: Mapping[str, pl.DataType], also: Mapping[Node, Sequence[str]]) -> None:
        self.schema, self.also = schema, also
        self.steps: list[pl.Expr] = []
        self.done: dict[Node, Operand] = {}
        self.heights: dict[Node, int] = {}

    def operand(self, node: Node, exact: bool, guards: tuple[pl.Expr, ...]) -> Operand:
        """`guards` say which rows reach this branch of a CASE. `exact` is whether the last bit matters."""
        if node in self.done:
            return self.done[node]
        args: list[Operand] = []
        reach = () if node.op in AGGREGATES else guards
        for index, child in enumerate(node.args):
            if node.op == "case" and index:
                met = as_truth(args[index - 1 - (index + 1) % 2]).fill_null(False)
                reach = (*reach, met) if index % 2 else (*reach[:-1], ~met)
            args.append(self.operand(child, exact or node.op in _JUMPS, reach))
        result = self._respelled(node, args, guards) if node in self.also else self._apply(node, args, exact, guards)
        height = 1 + max((self.heights[child] for child in node.args), default=0)
        # The time that Polars takes to plan an expression grows fast with its height, and what is used twice
        # is computed twice.
        if (height > _TALLEST and result.constant is None) or node.op in AGGREGATES:
            result, height = self._held(result, guards), 0
        self.done[node], self.heights[node] = result, height
        return result

    def _apply(self, node: Node, args: list[Operand], exact: bool, guards: tuple[pl.Expr, ...]) -> Operand:
        match op := node.op:
            case "column":
                return column(node.value, self.schema[node.value])
            case "literal":
                return constant(node.value)
            case "pi":
                return constant(math.pi)
            case "current_date":
                return constant(date.today())
            case "interval":
                return _interval(node.value)
            case "+" | "-" | "*":
                return arithmetic.combined(op, *args)
            case "/":
                return arithmetic.quotient(*args, exact=exact)
            case "%" | "//":
                return self._division(op, args, guards)
            case "pow":
                return arithmetic.power(*args)
            case "log" | "log2" | "log10":
                return arithmetic.logarithm(args[0], args[1] if op == "log" else constant(int(op[3:])))
            case "negative" | "abs" | "sign" | "ceil" | "floor":
                return arithmetic.signed(op, *args)
            case "round":
                return arithmetic.rounded(*args)
            case "greatest" | "least":
                return arithmetic.extreme(op, *args)
            case "and" | "or" | "xor" | "&" | "|":
                return arithmetic.logical(op, *args)
            case "not":
                return Operand(~as_truth(*args), "truth")
            case "<" | "<=" | ">" | ">=":
                return ordered(op, *args)
            case "in":
                return among(*args)
            case "is":
                return same(*args)
            case "case":
                return _case(args)
            case "coalesce":
                args = alike(args)
                return replace(args[0], expr=pl.coalesce(arg.expr for arg in args), constant=None)
            case "cast" | "try_cast":
                return _cast(args[0], node.value, strict=op == "cast")
            case "date" | "extract" | "strftime":
                return self._of_date(node, args, guards)
        if op in arithmetic.SMOOTH:
            return Operand(arithmetic.SMOOTH[op](as_float(*args)), "number")
        if op in AGGREGATES:
            return self._aggregate(node, *args)
        return self._of_text(op, args, guards)

    def _respelled(self, node: Node, args: list[Operand], guards: tuple[pl.Expr, ...]) -> Operand:
        (name,) = node.columns
        passes = among(column(name, self.schema[name]), *map(constant, self.also[node]))
        if node.op == "in" and args[0].kind != "text":  # Codes such as 'S' and 'L' whose labels are numbers.
            args = [arg for arg in args if arg.kind != "text"]
        return arithmetic.logical("or", passes, self._apply(node, args, True, guards)) if args[1:] else passes

    def _division(self, op: str, args: list[Operand], guards: tuple[pl.Expr, ...]) -> Operand:
        """Towards zero, so that a remainder has the sign of what is divided."""
        top, bottom = alike([as_number(arg) for arg in args])
        if op == "//" and top.dtype == pl.Float64:
            ratio = arithmetic.quotient(top, bottom, exact=True).expr
            return Operand(ratio.abs().floor() * ratio.sign(), "whole", 1_024)
        return replace(top, expr=self._sql(f"{{}} {op} {{}}", [top, bottom], guards).cast(top.dtype))

    def _of_text(self, op: str, args: list[Operand], guards: tuple[pl.Expr, ...]) -> Operand:
        counts, kind = _OF_TEXT[op]
        args = [_count(arg) if str(index) in counts else as_text(arg) for index, arg in enumerate(args)]
        forms = {"like": "{} LIKE {}", "ilike": "{} ILIKE {}", "||": "{} || {}"}
        if op == "trim" and len(args) == 2:
            return Operand(args[0].expr.str.strip_chars(args[1].expr), "text")
        expr = self._sql(forms.get(op, f"{op}({', '.join(['{}'] * len(args))})"), args, guards)
        return Operand(expr.cast(pl.Int64), kind, 32) if kind == "whole" else Operand(expr, kind)

    def _of_date(self, node: Node, args: list[Operand], guards: tuple[pl.Expr, ...]) -> Operand:
        if node.op == "strftime":
            return Operand(self._sql("strftime({}, {})", [as_time(args[0]), args[1]], guards), "text")
        if node.op == "date":
            if args[0].kind in TEMPORAL or (len(args) == 1 and args[0].constant):
                return _cast(args[0], "date", strict=True)
            form = f"date({', '.join(['{}'] * len(args))})"
            return Operand(self._sql(form, [as_text(arg) for arg in args], guards), "date")
        time = as_time(args[0])
        moment = Operand(time.expr.cast(pl.Datetime("us")), "moment")
        part = self._sql("date_part({}, {})", [constant(node.value), moment], guards)
        if node.value == "time":
            return Operand(part.cast(pl.String), "text")
        if node.value.startswith(("epoch", "milli", "micro", "nano")) and not node.value.startswith("millen"):
            return Operand(part.cast(pl.Float64), "number")
        return Operand(part.cast(pl.Int64), "whole", 32)

    def _aggregate(self, node: Node, arg: Operand) -> Operand:
        if node.op == "sum":
            arg = as_number(arg)
            if arg.kind == "whole":  # With room for a choice set's rows.
                arg = alike([arg, Operand(arg.expr, "whole", arg.bits + 32)])[0]
        elif node.op in ("avg", "median"):
            arg = replace(arg, kind="moment") if arg.kind in TEMPORAL else as_number(arg)
        # A column even of a constant, which is otherwise counted once.
        held = self._held(Operand(arg.expr, arg.kind, arg.bits), ())
        form = f'{node.op}({node.value or ""} "{held.expr.meta.output_name()}") OVER (PARTITION BY "{OCCASION}")'
        expr = pl.sql_expr(form)
        if node.op == "count":
            return Operand(expr.cast(pl.Int64), "whole", 32)
        is_mean = node.op in ("avg", "median") and arg.kind == "whole"
        return Operand(expr, "number" if is_mean else arg.kind, arg.bits)

    def _sql(self, form: str, args: list[Operand], guards: tuple[pl.Expr, ...]) -> pl.Expr:
        """Call one function of Polars' SQL, on literals and working columns."""

        def shown(arg: Operand) -> str:
            if type(arg.constant) is str:
                return "'{}'".format(arg.constant.replace("'", "''"))
            if type(arg.constant) is int:
                return str(arg.constant)
            return f'"{self._held(arg, guards).expr.meta.output_name()}"'

        return pl.sql_expr(form.format(*map(shown, args)))

    def _held(self, operand: Operand, guards: tuple[pl.Expr, ...]) -> Operand:
        """As a working column. Rows that its CASE sends elsewhere are left out, since they may be unfit for it."""
        name = f"#step {len(self.steps)}"
        expr = pl.when(pl.all_horizontal(guards)).then(operand.expr) if guards else operand.expr
        self.steps.append(expr.alias(name))
        return replace(operand, expr=pl.col(name))


def _case(args: list[Operand]) -> Operand:
    *results, default = alike([*args[1::2], args[-1]])
    chain = pl.when(as_truth(args[0])).then(results[0].expr)
    for test, result in zip(args[2:-1:2], results[1:], strict=True):
        chain = chain.when(as_truth(test)).then(result.expr)  # type: ignore[assignment]
    return replace(default, expr=chain.otherwise(default.expr), constant=None)


def _cast(operand: Operand, kind: Kind, *, strict: bool) -> Operand:
    if kind == "text":
        return as_text(operand)
    if kind == "truth" and operand.kind == "text":
        text = operand.expr.str.to_lowercase()
        return Operand(text.replace_strict(FLAGS) if strict else text.replace_strict(FLAGS, default=None), kind)
    if kind in TEMPORAL and operand.kind == "text":
        if strict and operand.constant is not None:
            try:
                moment = datetime.fromisoformat(operand.constant)
            except ValueError:
                raise MismatchError(f"{operand.constant} is not a date such as '2024-01-31'") from None
            return constant(moment.date() if kind == "date" else moment)
        operand = Operand(iso_moments(operand.expr, strict=strict), "moment")
    if kind == operand.kind:
        return operand
    operand = as_number(operand) if operand.kind == "interval" else operand
    values = operand.expr.fill_nan(None) if operand.kind == "number" else operand.expr
    cast = Operand(values, kind, 63 if kind == "whole" else 1)
    return replace(cast, expr=values.cast(cast.dtype, strict=strict))


def _count(operand: Operand) -> Operand:
    return operand if type(operand.constant) is int else Operand(as_number(operand).expr.cast(pl.Int64), "whole")


def _interval(text: str) -> Operand:
    """`2 weeks` as Polars' `2w`."""
    part = rf"(\d+)\s*({'|'.join(_UNITS)})[a-z]*[\s,]*"
    if not re.fullmatch(f"(?:{part})+", text):
        raise MismatchError(f"'{text}' is not an INTERVAL such as '2 weeks'")
    return Operand(pl.lit(None), "interval", 1, "".join(count + _UNITS[unit] for count, unit in re.findall(part, text)))
