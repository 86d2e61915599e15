"""The spec's expression language: row-wise SQL, which means the same whatever the types of the columns."""

import re
from dataclasses import dataclass
from functools import lru_cache

import polars as pl

from cpc.data.columns import OCCASION
from cpc.data.expressions.compiler import Program, compile_tree
from cpc.data.expressions.names import Spellings, respelled_tests, tests_of
from cpc.errors import Key, SpecError, suggest
from cpc.spec.syntax import AGGREGATES, LONGEST, Node, parts_of, tree_of

__all__ = ["Expression", "Spellings", "conjuncts", "parse", "unknown_column"]

_Respelled = tuple[tuple[int, tuple[str, ...]], ...]


@dataclass(frozen=True)
class Expression:
    text: str
    key: Key
    inputs: frozenset[str]
    respelled: _Respelled = ()
    """The levels that it names in the files' spelling, as `respelled_tests` gives them."""

    @property
    def tree(self) -> Node:
        return tree_of(self.text)

    def evaluate(self, frame: pl.DataFrame) -> pl.Series:
        if missing := sorted(self.inputs - set(frame.columns)):
            raise unknown_column(self.key, missing[0], frame.columns)
        schema = tuple((name, frame[name].dtype) for name in sorted(self.inputs))
        try:
            column = _program(self.text, schema, self.respelled).run(frame)
        except (pl.exceptions.PolarsError, ValueError) as error:
            raise SpecError(
                self.key, f"cannot compute `{self.text}`: {_cause(error)}. Check the types of its columns."
            ) from None
        if column.dtype == pl.String and (column.str.len_bytes() > LONGEST).any():
            raise SpecError(self.key, f"`{self.text}` gives text of over {LONGEST:,} characters. Shorten it.")
        return column

    def condition(self, frame: pl.DataFrame) -> pl.Series:
        """Truth values; null where an input is empty."""
        column = self.evaluate(frame)
        if column.dtype.is_integer() and column.drop_nulls().is_between(0, 1).all():
            return column == 1
        if column.dtype != pl.Boolean:
            raise SpecError(self.key, f"`{self.text}` is not a condition. Write one such as brand = 'Own'.")
        return column


def parse(text: str, key: Key, spellings: Spellings | None = None) -> Expression:
    """Read an expression. With a dataset's `spellings`, it may name a level as the files spell it."""
    try:
        tree = tree_of(text)
    except SpecError as error:
        raise SpecError(key, error.problem) from None
    inputs = {*tree.columns, *(OCCASION for node in tree.walk() if node.op in AGGREGATES)}
    respelled = respelled_tests(tree, spellings) if spellings and inputs & spellings.keys() else ()
    return Expression(text, key, frozenset(inputs), respelled)


def conjuncts(text: str, key: Key, spellings: Spellings | None = None) -> list[Expression]:
    """The parts of a condition that must all hold."""
    return [parse(part, key, spellings) for part in parts_of(parse(text, key).text)]


def unknown_column(key: Key, name: str, known: list[str]) -> SpecError:
    return SpecError(key, f"there is no column or earlier variable '{name}'. {suggest(name, known)}")


@lru_cache(maxsize=1_024)
def _program(text: str, schema: tuple[tuple[str, pl.DataType], ...], respelled: _Respelled) -> Program:
    tree = tree_of(text)
    tests = [test for test, _ in tests_of(tree)] if respelled else []
    return compile_tree(tree, dict(schema), {tests[position]: levels for position, levels in respelled})


def _cause(error: Exception) -> str:
    line = str(error).splitlines()[0].rstrip(". ")
    if failed := re.match(r"conversion from `\w+` to `([if]|date).* values: \[([^,\]]*)", line):
        wanted = {"i": "a whole number", "f": "a number", "date": "a date"}[failed[1]]
        return f"{failed[2].replace(' 00:00:00', '')} is not {wanted}"
    return line
