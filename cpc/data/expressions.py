"""The spec's expression language: the row-wise part of Polars' SQL, computed in floats."""

import re
from dataclasses import dataclass
from itertools import pairwise
from math import prod

import polars as pl

from cpc.data.columns import OCCASION
from cpc.data.comparisons import compare_as_meant
from cpc.errors import Key, SpecError, suggest

_LONGEST, _MOST_OPERATORS, _MOST_GROWTH = 5_000, 400, 10_000
_TOKEN = re.compile(r"""'(?:[^']|'')*'|"[^"]*"|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\w+|<>|!=|<=|>=|==|\s+|.""")
_DECIMAL = re.compile(r"\d+\.\d*|\.\d+")
_KEYWORDS = {"and", "or", "not", "in", "when", "then", "else", "case", "between", "over", "like", "ilike", "from"}
_ROW_WISE = {
    *("abs", "ceil", "ceiling", "floor", "round", "sign", "mod", "div", "greatest", "least"),
    *("exp", "ln", "log", "log2", "log10", "log1p", "pow", "power", "sqrt", "cbrt", "sin", "cos", "pi"),
    *("cast", "try_cast", "coalesce", "nullif", "ifnull", "if", "date", "date_part", "extract", "strftime"),
    *("lower", "upper", "length", "left", "right", "substr", "substring", "trim", "ltrim", "rtrim", "replace"),
    *("concat", "concat_ws", "starts_with", "ends_with", "regexp_like", "split_part", "strpos"),
}
_AGGREGATES = {"avg", "min", "max", "sum", "count", "median"}
_WINDOW = re.compile(r"over\s*\(\s*partition\s+by\s+(?:person\s*,\s*)?occasion\s*\)", re.IGNORECASE)


@dataclass(frozen=True)
class Expression:
    text: str
    key: Key
    inputs: frozenset[str]

    def evaluate(self, frame: pl.DataFrame) -> pl.Series:
        if missing := sorted(self.inputs - set(frame.columns)):
            raise unknown_column(self.key, missing[0], frame.columns)
        result = "#result"
        try:
            expression = pl.sql_expr(_sql(self.text, frame.schema))
            column = frame.with_columns(expression.alias(result))[result]
        except (pl.exceptions.PolarsError, ValueError) as error:
            raise SpecError(
                self.key, f"cannot compute `{self.text}`: {_first_line(error)}. Check the types of its columns."
            ) from None
        if column.dtype == pl.String and (column.str.len_bytes() > _LONGEST).any():
            raise SpecError(self.key, f"`{self.text}` gives text of over {_LONGEST:,} characters. Shorten it.")
        return column.cast(pl.Float64) if column.dtype.is_decimal() else column

    def condition(self, frame: pl.DataFrame) -> pl.Series:
        """Truth values; null where an input is empty."""
        column = self.evaluate(frame)
        if column.dtype.is_integer() and column.drop_nulls().is_between(0, 1).all():
            return column == 1
        if column.dtype != pl.Boolean:
            raise SpecError(self.key, f"`{self.text}` is not a condition. Write one such as brand = 'Own'.")
        return column


def parse(text: str, key: Key) -> Expression:
    if len(text) > _LONGEST:
        raise SpecError(key, f"is longer than {_LONGEST:,} characters. Split it into several variables.")
    _refuse_what_is_not_row_wise(text, key)
    _refuse_what_could_exhaust_memory(text, key)
    try:
        expression = pl.sql_expr(_sql(text, {}))
    except pl.exceptions.PolarsError as error:
        raise SpecError(
            key,
            f"cannot read `{text}`: {_first_line(error)}. "
            "Write SQL, with 'text' in single quotes and \"odd.names\" in double.",
        ) from None
    if not expression.meta.eq(expression.meta.undo_aliases()):
        raise SpecError(key, f"`{text}` has a stray word at its end. Put double quotes round a name with spaces.")
    return Expression(text, key, frozenset(expression.meta.root_names()))


def conjuncts(text: str, key: Key) -> list[Expression]:
    """The parts of a condition that must all hold."""
    whole, parts, depth, ranges = parse(text, key), [""], 0, 0
    for token in _TOKEN.findall(text):
        word = token.lower()
        depth += (word in ("(", "case")) - (word in (")", "end"))
        if not depth and word == "or":
            return [whole]
        if not depth and word == "and" and not ranges:
            parts.append("")
            continue
        ranges += (not depth) * ((word == "between") - (word == "and"))
        parts[-1] += token
    return [parse(part.strip(), key) for part in parts]


def unknown_column(key: Key, name: str, known: list[str]) -> SpecError:
    return SpecError(key, f"there is no column or earlier variable '{name}'. {suggest(name, known)}")


def _refuse_what_is_not_row_wise(text: str, key: Key) -> None:
    """A value must not depend on which other people or weeks happen to be in the file, or on other files."""
    words = [token.lower() for token in _TOKEN.findall(text) if not token.isspace()]
    if "select" in words:
        raise SpecError(key, "an expression cannot hold a query. Use the dataset's own columns.")
    calls = [w for w, after in pairwise(words) if after == "(" and w.isidentifier()]
    for name in calls:
        if name not in _ROW_WISE | _AGGREGATES | _KEYWORDS:
            raise SpecError(key, f"there is no function '{name}'. {suggest(name, sorted(_ROW_WISE | _AGGREGATES))}")
    windows = len(_WINDOW.findall(text))
    if not sum(name in _AGGREGATES for name in calls) == windows == calls.count("over"):
        raise SpecError(
            key,
            "an aggregate may only span one choice set: write avg(price) OVER (PARTITION BY occasion). "
            "For the smaller or larger of two values, use least(a, b) or greatest(a, b).",
        )


def _refuse_what_could_exhaust_memory(text: str, key: Key) -> None:
    words = [token.lower() for token in _TOKEN.findall(text) if not token.isspace()]
    if sum(word in {*"+-*/%|&^:<>=(", "and", "or", "not", "when"} for word in words) > _MOST_OPERATORS:
        raise SpecError(key, f"has more than {_MOST_OPERATORS} operators. Split it into several variables.")
    replacements = re.findall(r",\s*'((?:[^']|'')*)'\s*,\s*'((?:[^']|'')*)'\s*\)", text) if "replace" in words else []
    if prod(max(1, len(new) / (len(old) or 0.5)) for old, new in replacements) > _MOST_GROWTH:
        raise SpecError(key, "its replacements could make text of any length. Recode the column with CASE.")


def _sql(text: str, schema: dict[str, pl.DataType]) -> str:
    tokens = _TOKEN.findall(_WINDOW.sub(f'OVER (PARTITION BY "{OCCASION}")', text))
    words = [index for index, token in enumerate(tokens) if not token.isspace()]
    for position, index in enumerate(words):
        if (dtype := schema.get(tokens[index].strip('"'))) is not None:
            compare_as_meant(tokens, words, position, dtype)
    # Polars reads 100.0 as a decimal and rounds the result; 100.0e0 is a float.
    in_list = False
    for position, index in enumerate(words):
        in_list = (in_list and tokens[index] != ")") or (
            tokens[index] == "(" and tokens[words[position - 1]].lower() == "in"
        )
        if _DECIMAL.fullmatch(tokens[index]) and not in_list:
            tokens[index] += "e0"
    return "".join(tokens)


def _first_line(error: Exception) -> str:
    return str(error).splitlines()[0].rstrip(". ")
