"""The levels and ids that an expression names, and the values of a column that each of them selects."""

from collections.abc import Iterator, Mapping

import polars as pl

from cpc.data.expressions.compiler import compile_tree
from cpc.data.readers.context import folded
from cpc.spec.syntax import AGGREGATES, PATTERNS, Node

Spellings = Mapping[str, Mapping[str, str]]
"""By column, what the files have in place of a level or id that cpc has respelled, and that level or id."""


def tests_of(tree: Node) -> Iterator[tuple[Node, str]]:
    """Yield each equality or pattern that looks at one column alone, with that column."""
    for node in tree.walk():
        is_test = node.op in ("in", "is", *PATTERNS) and any(_is_name(arg) for arg in node.args)
        if is_test and len(columns := node.columns) == 1 and not any(n.op in AGGREGATES for n in node.walk()):
            yield node, columns[0]


def names_in(test: Node) -> Iterator[tuple[str | float, Node]]:
    """Yield each name in a test, with the test of that name alone."""
    if test.op == "in" and test.args[0].op != "literal":
        yield from ((item.value, Node("in", (test.args[0], item))) for item in test.args[1:] if _is_name(item))
    else:
        yield next(arg.value for arg in test.args if _is_name(arg)), test


def selected(test: Node, values: pl.Series) -> pl.Series | None:
    """Return the values of its column that pass a test, or None if they are of a type that it cannot look at."""
    frame = values.to_frame()
    try:
        return values.filter(compile_tree(test, frame.schema).run(frame))
    except (pl.exceptions.PolarsError, ValueError):
        return None


def as_tested(test: Node, values: pl.Series) -> pl.Series:
    """Return what a test sets against its name for each value of its column, such as that value in lower case."""
    frame, side = values.to_frame(), next(arg for arg in test.args if arg.columns)
    try:
        return compile_tree(side, frame.schema).run(frame)
    except (pl.exceptions.PolarsError, ValueError):
        return values


def respellings(test: Node, column: str, changes: Mapping[str, str]) -> tuple[str, ...]:
    """Return the respelled levels of a column that a test names as the files spell them."""
    if test.op in PATTERNS or not any(arg.op == "column" for arg in test.args):
        # A part of a code or of an unpadded id says nothing about the level.
        changes = {old: new for old, new in changes.items() if folded(old) == folded(new)}
    named = selected(test, pl.Series(column, [*changes], pl.String)) if changes else None
    return () if named is None else tuple(sorted({changes[old] for old in named}))


def respelled_tests(tree: Node, spellings: Spellings) -> tuple[tuple[int, tuple[str, ...]], ...]:
    """Return the `respellings` of each test that has some, with its position among `tests_of`."""
    found = (respellings(test, column, spellings.get(column, {})) for test, column in tests_of(tree))
    return tuple((position, levels) for position, levels in enumerate(found) if levels)


def _is_name(node: Node) -> bool:
    return node.op == "literal" and type(node.value) in (str, int, float)
