"""An expression as a tree, which its checks, its mentions and its computation all read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from cpc.errors import SpecError

LONGEST = 5_000
AGGREGATES = ("avg", "min", "max", "sum", "count", "median")
ORDERS = ("<", "<=", ">", ">=")
PATTERNS = ("like", "ilike", "regexp_like", "starts_with", "ends_with")

_WORDS = ("true", "false", "null", "not", "case", "select", "current_date")


@dataclass(frozen=True, eq=False)
class Node:
    """A `column`, a `literal`, or an operator or function with its arguments.

    Each meaning has one form. `a <> b` is `not` of `in`, `a = b` is `in` with one item, BETWEEN is two comparisons,
    and a `case` has conditions and results in turn, and then its ELSE.
    """

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None
    """A column's name, a literal's value, a cast's type or the name of a part of a date."""

    def walk(self) -> Iterator["Node"]:
        """Yield this node and each below it once, in the order of the text."""
        stack, seen = [self], set()
        while stack:
            if (node := stack.pop()) not in seen:
                seen.add(node)
                yield node
                stack += reversed(node.args)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(node.value for node in self.walk() if node.op == "column"))

    @property
    def texts(self) -> list[str]:
        """All that it has in single quotes."""
        return [node.value for node in self.walk() if node.op == "literal" and isinstance(node.value, str)]

    @property
    def results(self) -> list["Node"]:
        """The nodes whose values it can pass on unchanged: the branches of a CASE or a coalesce, or else itself."""
        if self.op not in ("case", "coalesce"):
            return [self]
        branches = (*self.args[1::2], self.args[-1]) if self.op == "case" else self.args
        return [result for branch in branches for result in branch.results]


@lru_cache(maxsize=1_024)
def tree_of(text: str) -> Node:
    """Parse an expression, or raise a `SpecError` that has no key yet."""
    if len(text) > LONGEST:
        raise SpecError((), f"is longer than {LONGEST:,} characters. Split it into several variables.")
    # Most specs have only numbers and bare names, and need not wait for the parser's import.
    if re.fullmatch(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text):
        return number(text)
    if (name := re.fullmatch(r'([^\W\d]\w*)|"([^"]+)"', text)) and text.lower() not in _WORDS:
        return Node("column", value=name[1] or name[2])
    from cpc.spec.grammar import parse_tree

    return parse_tree(text)


def parts_of(text: str) -> list[str]:
    """Split a condition into the texts that AND joins at its top."""
    if tree_of(text).op != "and":
        return [text]
    from cpc.spec.grammar import split_at_and

    return split_at_and(text)


def number(text: str) -> Node:
    is_whole = text.removeprefix("-").isdecimal() and len(text) < 38
    return Node("literal", value=int(text) if is_whole else float(text))
