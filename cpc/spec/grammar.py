"""SQL text to a `Node`, by way of sqlglot. Whatever is not a row-wise expression is refused here."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from math import inf, prod
from threading import Lock
from typing import Any, ClassVar

from sqlglot import exp
from sqlglot.errors import ParseError, SqlglotError
from sqlglot.parser import Parser
from sqlglot.tokens import Token, Tokenizer
from sqlglot.tokens import TokenType as T

from cpc.errors import SpecError, suggest
from cpc.spec.syntax import AGGREGATES, Node, number

_MOST_OPERATORS, _MOST_GROWTH, _DEEPEST = 400, 10_000, 50
_ARGUMENTS: dict[str, tuple[int, float]] = {
    name: counts
    for counts, names in {
        (0, 0): "pi",
        (1, 1): "abs ceil ceiling floor sign exp ln log2 log10 log1p sqrt cbrt sin cos lower upper length",
        (1, 2): "round date trim ltrim rtrim",
        (2, 2): "mod div log pow power nullif ifnull date_part extract strftime "
        "left right starts_with ends_with strpos",
        (2, 3): "substr substring regexp_like",
        (3, 3): "if replace split_part",
        (1, inf): "greatest least coalesce concat",
        (2, inf): "concat_ws",
    }.items()
    for name in names.split()
}
"""The fewest and the most that each function takes."""
_SYNONYMS = {"ceiling": "ceil", "power": "pow", "mod": "%", "div": "//", "substring": "substr"}
_SYNONYMS |= {"ifnull": "coalesce", "if": "case"}
_COMPARISONS: dict[type, str] = {exp.EQ: "in", exp.NEQ: "in", exp.LT: "<", exp.LTE: "<=", exp.GT: ">", exp.GTE: ">="}
_BINARY: dict[Any, str] = {
    **_COMPARISONS,
    **{exp.Add: "+", exp.Sub: "-", exp.Mul: "*", exp.Div: "/", exp.IntDiv: "//", exp.Mod: "%", exp.DPipe: "||"},
    **{exp.And: "and", exp.Or: "or", exp.Xor: "xor", exp.BitwiseAnd: "&", exp.BitwiseOr: "|"},
    **{exp.Is: "is", exp.NullSafeEQ: "is", exp.NullSafeNEQ: "is", exp.StartsWith: "starts_with"},
    **{exp.Like: "like", exp.ILike: "ilike", exp.RegexpLike: "regexp_like", exp.RegexpILike: "regexp_like"},
}
_TYPES = {
    "whole": exp.DataType.INTEGER_TYPES,
    "number": exp.DataType.REAL_TYPES,
    "text": exp.DataType.TEXT_TYPES,
    "truth": {exp.DType.BOOLEAN},
    "date": {exp.DType.DATE},
    "moment": {exp.DType.TIMESTAMP, exp.DType.DATETIME},
}
_OPERATORS = {*"+-*/%|&^~<>=(", "//", "||", "::", "<=", ">=", "<>", "!=", "==", "<=>", "~~", "~*", "^@", "!"}
_OPERATORS |= {"and", "or", "xor", "not", "when", "is", "like", "ilike", "regexp", "rlike"}
_ENDS_AN_OPERAND = {T.IDENTIFIER, T.NUMBER, T.STRING, T.R_PAREN, T.END, T.NULL, T.TRUE, T.FALSE, T.CURRENT_DATE}
_STARTS_AN_OPERAND = {T.NOT, T.CASE, T.NULL, T.TRUE, T.FALSE, T.DISTINCT, T.CURRENT_DATE, T.PARTITION_BY, T.SELECT}
_FOLLOWS = {T.CASE: {T.WHEN}, T.DISTINCT: {T.FROM}, T.NOT: {T.IN, T.BETWEEN, T.LIKE, T.ILIKE, T.RLIKE}}
_ADVICE = "Write SQL, with 'text' in single quotes and \"odd.names\" in double."
_ONE_CHOICE_SET = (
    "an aggregate may only span one choice set: write avg(price) OVER (PARTITION BY occasion). "
    "For the smaller or larger of two values, use least(a, b) or greatest(a, b)."
)
_TOO_DEEP = "is nested too deeply. Split it into several variables."
_NULL = Node("literal")
_STACK = Lock()


class _Tokenizer(Tokenizer):
    COMMANDS: ClassVar = set()
    IDENTIFIERS: ClassVar = ['"', "`"]
    KEYWORDS: ClassVar = Tokenizer.KEYWORDS | {"//": T.DIV, "^@": T.CARET_AT, "<=>": T.NULLSAFE_EQ, "XOR": T.XOR}


class _Parser(Parser):
    """Functions keep the names and arguments that they are written with, since dialects disagree about them."""

    FUNCTIONS: ClassVar = {}
    FUNCTION_PARSERS: ClassVar = {
        name: Parser.FUNCTION_PARSERS[name] for name in ("CAST", "TRY_CAST", "EXTRACT", "SUBSTRING", "TRIM")
    }
    NO_PAREN_FUNCTION_PARSERS: ClassVar = {"CASE": Parser.NO_PAREN_FUNCTION_PARSERS["CASE"]}
    DISJUNCTION: ClassVar = Parser.DISJUNCTION | {T.XOR: exp.Xor}


def parse_tree(text: str) -> Node:
    """Return the tree of an expression, or raise a `SpecError` that has no key yet."""
    try:
        tokens = _tokens(text)
        _refuse_by_tokens(tokens, text)
        with _deep_stack():
            parsed = _Parser().parse_into(exp.Condition, tokens, text)
            if len(parsed) != 1 or parsed[0] is None:
                raise _UnreadableError("it is not one expression")
            tree = _node(parsed[0])
    except ParseError as error:
        if isinstance(error.__cause__, RecursionError):
            raise SpecError((), _TOO_DEEP) from None
        first = error.errors[0] if error.errors else {}
        word, cause = first.get("highlight") or "", first.get("description") or ""
        if cause.startswith("Invalid expression") and word[:1].isalnum():
            raise SpecError(
                (), f"`{text}` has a stray word, {word}. Put double quotes round a name with spaces."
            ) from None
        missing = "a CASE has no END" if "END" in cause else f"something is missing or out of place at `{word}`"
        raise SpecError((), f"cannot read `{text}`: {missing}. {_ADVICE}") from None
    except SqlglotError:
        raise SpecError((), f"cannot read `{text}`: a quote or a comment is not closed. {_ADVICE}") from None
    except _UnreadableError as error:
        raise SpecError((), f"cannot read `{text}`: {error}. {_ADVICE}") from None
    _refuse_runaway_text(tree)
    return tree


def split_at_and(text: str) -> list[str]:
    """Cut a condition at each AND that is outside parentheses and CASE, and belongs to no BETWEEN."""
    parts, start, depth, in_range = [], 0, 0, False
    for token in _tokens(text):
        kind = token.token_type
        depth += (kind in (T.L_PAREN, T.CASE)) - (kind in (T.R_PAREN, T.END))
        if not depth and kind == T.AND and not in_range:
            parts.append(text[start : token.start].strip())
            start = token.end + 1
        elif not depth and kind in (T.AND, T.BETWEEN):
            in_range = kind == T.BETWEEN
    return [*parts, text[start:].strip()]


class _UnreadableError(Exception):
    """Valid SQL, but no part of this language."""


@contextmanager
def _deep_stack() -> Iterator[None]:
    """sqlglot takes some 25 frames for each pair of parentheses."""
    with _STACK:
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(limit + 40 * _DEEPEST)
        try:
            yield
        finally:
            sys.setrecursionlimit(limit)


def _tokens(text: str) -> list[Token]:
    """A word in the place of a value is a name, so that a column may be called `order`, `range` or `left`."""
    tokens, after_operand = _Tokenizer().tokenize(text), False
    for index, token in enumerate(tokens):
        kind, word = token.token_type, token.text.lower()
        before = tokens[index - 1].token_type if index else T.L_PAREN
        after = tokens[index + 1].token_type if index + 1 < len(tokens) else None
        opened = tokens[index - 2].text.lower() if index > 1 and before == T.L_PAREN else None
        is_type = before in (T.ALIAS, T.DCOLON)
        is_keyword = (
            kind in _STARTS_AN_OPERAND
            or kind in _FOLLOWS.get(before, ())
            or after == T.STRING  # DATE '2024-01-31'
            or opened == "extract"
            or (opened == "trim" and word in ("leading", "trailing", "both"))
        )
        if after_operand and kind == T.TILDE:
            token.token_type = T.RLIKE
        elif word.isidentifier() and kind != T.STRING and not (after_operand or is_type or is_keyword):
            token.token_type = T.VAR if after == T.L_PAREN else T.IDENTIFIER
        is_unit = kind == T.VAR and before == T.STRING  # INTERVAL '1' day
        is_infix_not = after_operand and kind == T.NOT
        after_operand = token.token_type in _ENDS_AN_OPERAND or is_type or is_unit or is_infix_not
        after_operand |= opened == "extract"
    return tokens


def _refuse_by_tokens(tokens: list[Token], text: str) -> None:
    """What must be known before parsing, and slips that SQL would read as something else."""
    words = ["" if token.token_type in (T.STRING, T.IDENTIFIER) else token.text.lower() for token in tokens]
    if "select" in words:
        raise SpecError((), "an expression cannot hold a query. Use the dataset's own columns.")
    if sum(word in _OPERATORS for word in words) > _MOST_OPERATORS:
        raise SpecError((), f"has more than {_MOST_OPERATORS} operators. Split it into several variables.")
    if "^" in words or "**" in words or ("*", "*") in pairwise(words):
        raise SpecError((), f"`{text}` has ^ or **, which SQL lacks. For a power, write pow(price, 2).")
    if any(re.match(r"--[\d(.]", text[token.end + 1 :].lstrip()) for token in tokens):
        raise SpecError((), f"in `{text}`, -- starts a comment. To subtract a negative number, write a - (-1).")
    if any(a.token_type == b.token_type == T.STRING for a, b in pairwise(tokens)):
        raise _UnreadableError("a comma is missing between two texts")


def _node(sql: Any) -> Node:
    """Translate sqlglot's tree."""
    if type(sql) in _BINARY:
        _refuse_misleading(sql)
        return _binary(sql, _node(sql.this), _node(sql.expression))
    match sql:
        case exp.Paren() | exp.Escape(expression=exp.Literal(this="\\")):  # LIKE's escape is the backslash anyway.
            return _node(sql.this)
        case exp.Column(this=exp.Identifier()) if not sql.table:
            return Node("column", value=sql.name)
        case exp.Literal():
            return Node("literal", value=sql.this) if sql.is_string else _number(sql.this)
        case exp.Boolean():
            return Node("literal", value=sql.this)
        case exp.Null():
            return _NULL
        case exp.CurrentDate():
            return Node("current_date")
        case exp.Neg():
            inner = _node(sql.this)
            is_number = inner.op == "literal" and type(inner.value) in (int, float)
            return Node("literal", value=-inner.value) if is_number else Node("negative", (inner,))
        case exp.Not():
            return Node("not", (_node(sql.this),))
        case exp.In() if sql.expressions:
            return Node("in", tuple(map(_node, (sql.this, *sql.expressions))))
        case exp.Between() if not sql.args.get("symmetric"):
            subject, low, high = (_node(sql.args[part]) for part in ("this", "low", "high"))
            return Node("and", (Node(">=", (subject, low)), Node("<=", (subject, high))))
        case exp.Case():
            return _case(sql)
        case exp.Cast():
            return _cast(sql)
        case exp.Interval(this=exp.Literal()):
            return Node("interval", value=f"{sql.this.name} {sql.text('unit')}".strip().lower())
        case exp.Window():
            return _aggregate(sql)
        case exp.Extract():
            return Node("extract", (_node(sql.expression),), sql.this.name.lower())
        case exp.Substring():
            return _call("substr", [sql.this, sql.args.get("start"), sql.args.get("length")])
        case exp.Trim():
            side = {"LEADING": "l", "TRAILING": "r"}.get(sql.args.get("position") or "", "")
            return _call(f"{side}trim", [sql.this, sql.expression])
        case exp.Anonymous():
            return _call(sql.name.lower(), sql.expressions)
    raise _UnreadableError(f"`{_shown(sql)}` is not part of the language")


def _number(text: str) -> Node:
    try:
        return number(text)
    except ValueError:
        raise _UnreadableError(f"{text} is not a number") from None


def _binary(sql: exp.Expr, left: Node, right: Node) -> Node:
    op = _BINARY[type(sql)]
    if op == "&" and left.op == "|" and not isinstance(sql.this, exp.Paren):  # & binds first, as AND does.
        return Node("|", (left.args[0], Node("&", (left.args[1], right))))
    if op == "in" and left.op == "literal":
        left, right = right, left
    flags = (Node("literal", value="i"),) if isinstance(sql, exp.RegexpILike) else ()
    node = Node(op, (left, right, *flags))
    return Node("not", (node,)) if isinstance(sql, exp.NEQ | exp.NullSafeNEQ) or sql.args.get("negate") else node


def _refuse_misleading(sql: exp.Expr) -> None:
    """What SQL computes without complaint, but not as it reads."""
    sides = (sql.this, sql.expression)
    if type(sql) in _COMPARISONS:
        if isinstance(sql.expression, exp.BitwiseAnd | exp.BitwiseOr) or any(
            type(side) in _COMPARISONS and isinstance(side.expression, exp.BitwiseAnd | exp.BitwiseOr) for side in sides
        ):
            raise SpecError((), f"in `{_shown(sql)}`, & and | act before the comparison. Write AND and OR instead.")
        if any(type(side) in _COMPARISONS and isinstance(side.expression, exp.DPipe) for side in sides):
            raise SpecError((), f"in `{_shown(sql)}`, || joins two texts. For either of two conditions, write OR.")
        if any(type(side) in _COMPARISONS for side in sides) and not isinstance(sql.expression, exp.Boolean):
            raise SpecError(
                (),
                f"`{_shown(sql)}` is a chained comparison, which SQL does not read as a range. Join two comparisons "
                "with AND, as in 1 < price AND price < 2, or write price BETWEEN 1 AND 2, which includes both ends. "
                "To compare a truth value itself, put it in parentheses.",
            )
    elif isinstance(sql, exp.And | exp.Or) and any(isinstance(side, exp.Literal) for side in sides):
        raise SpecError(
            (), f"in `{_shown(sql)}`, a bare value stands for a condition. For one of several, write store IN (1, 2)."
        )


def _case(sql: exp.Case) -> Node:
    if not sql.args["ifs"]:
        raise _UnreadableError("a CASE has no WHEN")
    subject, args = _node(sql.this) if sql.this else None, []
    for branch in sql.args["ifs"]:
        test = _node(branch.this)
        args += [Node("in", (subject, test)) if subject else test, _node(branch.args.get("true"))]
    default = sql.args.get("default")
    return Node("case", (*args, _node(default) if default else _NULL))


def _cast(sql: exp.Cast) -> Node:
    kind = next((kind for kind, types in _TYPES.items() if sql.to.this in types), None)
    if kind is None or sql.to.expressions or sql.args.get("format"):
        raise SpecError(
            (), f"cannot cast to {sql.to.sql()}. Choose from: INTEGER, DOUBLE, VARCHAR, BOOLEAN, DATE, TIMESTAMP."
        )
    return Node("try_cast" if isinstance(sql, exp.TryCast) else "cast", (_node(sql.this),), kind)


def _call(name: str, arguments: list[Any]) -> Node:
    if name in AGGREGATES:
        raise SpecError((), _ONE_CHOICE_SET)
    if name not in _ARGUMENTS:
        known = sorted([*_ARGUMENTS, *AGGREGATES, "cast", "try_cast"])
        raise SpecError((), f"there is no function '{name}'. {suggest(name, known)}")
    args = tuple(_node(argument) for argument in arguments if argument is not None)
    if name == "log":
        _refuse_unclear_base(args)
    fewest, most = _ARGUMENTS[name]
    if not fewest <= len(args) <= most:
        count = fewest if fewest == most else f"{fewest} or {'more' if most == inf else most}"
        raise SpecError((), f"{name}() takes {count} argument{'s' * (most != 1)}, but is given {len(args)}.")
    if name == "date_part":
        return Node("extract", args[1:], str(args[0].value).lower())
    if name == "nullif":
        return Node("case", (Node("in", args), _NULL, args[0]))
    return Node(_SYNONYMS.get(name, name), args)


def _refuse_unclear_base(args: tuple[Node, ...]) -> None:
    """Databases disagree on the base of log(x), and on which of two arguments is the base."""
    if len(args) != 2:
        raise SpecError((), "log() does not say its base. Write ln(x) for the natural one, or log10(x) or log2(x).")
    if args[1].columns and not args[0].columns:
        raise SpecError(
            (),
            "log(x, base) takes its base second here, though some databases take it first. "
            "Write ln(x), log10(x) or log2(x), or ln(x) / ln(base) for another base.",
        )


def _aggregate(sql: exp.Window) -> Node:
    """A value must not depend on which other people or weeks happen to be in the file."""
    call, within = sql.this, [part.name.lower() for part in sql.args.get("partition_by") or ()]
    if (
        not (isinstance(call, exp.Anonymous) and call.name.lower() in AGGREGATES and len(call.expressions) == 1)
        or within not in (["occasion"], ["person", "occasion"])
        or any(sql.args.get(part) for part in ("order", "spec", "alias"))
    ):
        raise SpecError((), _ONE_CHOICE_SET)
    name, argument = call.name.lower(), call.expressions[0]
    if isinstance(argument, exp.Distinct) and len(argument.expressions) == 1:
        return Node(name, (_node(argument.expressions[0]),), "distinct")
    return Node(name, (number("1") if name == "count" and isinstance(argument, exp.Star) else _node(argument),))


def _refuse_runaway_text(tree: Node) -> None:
    pairs = [[arg.value for arg in node.args[1:]] for node in tree.walk() if node.op == "replace"]
    if prod(max(1, len(str(new)) / (len(str(old)) or 0.5)) for old, new in pairs) > _MOST_GROWTH:
        raise SpecError((), "its replacements could make text of any length. Recode the column with CASE.")


def _shown(sql: exp.Expr | None) -> str:
    """As SQL, with quotes only round the names that need them."""
    return re.sub(r'"([^\W\d]\w*)"', r"\1", sql.sql()) if sql else "nothing"
