"""A market's expressions as steps that the page's script computes.

The script knows only numbers. Whatever depends on menus alone is computed here for every setting of them, by the code
that computes it everywhere else, and becomes a table. Whatever depends on the shopper alone becomes a trait.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from math import isfinite, prod
from typing import Any

import polars as pl

from cpc.data.casts import as_labels, as_numbers, codes
from cpc.data.expressions import Expression
from cpc.data.expressions.compiler import compile_tree
from cpc.data.expressions.names import tests_of
from cpc.data.variables import Formula, Variable, dependencies_of
from cpc.errors import InputError
from cpc.spec.syntax import AGGREGATES, ORDERS, Node

ON_NUMBERS = {
    *("+", "-", "*", "/", "//", "%", "pow", "negative", "abs", "sign", "ceil", "floor", "round", "greatest", "least"),
    *("exp", "ln", "log", "log2", "log10", "log1p", "sqrt", "cbrt", "sin", "cos"),
    *("and", "or", "xor", "not", "in", "is", "case", "coalesce", *ORDERS, *AGGREGATES),
}
"""The operators of formulas.js."""
_MOST_CELLS = 4_096

Levels = tuple[str, ...] | None
"""If given, a value is wanted as its position among these, and otherwise as a number."""


class BeyondThePageError(InputError):
    """The model has a part that the page cannot compute. The message names it."""


@dataclass(frozen=True)
class Step:
    op: str
    args: tuple["Step", ...] = ()
    value: Any = None

    def walk(self) -> Iterable["Step"]:
        for arg in self.args:
            yield from arg.walk()
        yield self


def constant(value: float | None) -> Step:
    return Step("table", (), ((), (value,)))


@dataclass(frozen=True)
class _Part:
    """A node of an expression, or a bare name, with the variables that it can see."""

    node: Node
    scope: tuple[Variable, ...]
    expression: Expression | None = None

    @property
    def columns(self) -> frozenset[str]:
        return dependencies_of(self.node.columns, self.scope).columns

    @property
    def spans_shelf(self) -> bool:
        own = any(node.op in AGGREGATES for node in self.node.walk())
        return own or dependencies_of(self.node.columns, self.scope).compares_alternatives

    def below(self, node: Node) -> "_Part":
        return _Part(node, self.scope, self.expression)

    def definition(self) -> "_Part | None":
        """Return the formula that a name stands for, if it is one."""
        for place, variable in reversed([*enumerate(self.scope)]):
            if self.node.op == "column" and variable.name == self.node.value:
                if isinstance(variable, Formula):
                    return _Part(variable.expression.tree, self.scope[:place], variable.expression)
                raise BeyondThePageError(f"'{variable.name}', which is {variable.describe()}")
        return None

    def on(self, frame: pl.DataFrame) -> pl.Series:
        respelled = self.expression.respelled if self.expression else ()
        tests = [test for test, _ in tests_of(self.expression.tree)] if self.expression else []
        try:
            frame = dependencies_of(self.node.columns, self.scope).apply(frame)
            return compile_tree(self.node, frame.schema, {tests[k]: levels for k, levels in respelled}).run(frame)
        except (pl.exceptions.PolarsError, ValueError, InputError):
            raise self.refusal("a formula that fails at some setting of the menus") from None

    def refusal(self, what: str) -> BeyondThePageError:
        return BeyondThePageError(what + (f", in `{self.expression.text}`" if self.expression else ""))


class Translator:
    """Turns names and expressions into steps, and collects the traits that those read.

    Each of the `menus` has a row for each of its settings. A trait has a value for each row of `people`.
    """

    def __init__(
        self, variables: Sequence[Variable], prices: set[str], menus: Sequence[pl.DataFrame], people: pl.DataFrame
    ) -> None:
        self.variables, self.prices, self.menus, self.people = tuple(variables), prices, menus, people
        self.menu_of: Mapping[str, int] = {name: k for k, menu in enumerate(menus) for name in menu.columns}
        self.traits: list[pl.Series] = []

    def name(self, name: str, levels: Levels = None) -> Step:
        return self._step(_Part(Node("column", value=name), self.variables), levels)

    def expression(self, expression: Expression) -> Step:
        return self._step(_Part(expression.tree, self.variables, expression), None)

    def trait(self, values: pl.Series) -> Step:
        self.traits.append(values.cast(pl.Float64))
        return Step("trait", value=len(self.traits) - 1)

    def _step(self, part: _Part, levels: Levels) -> Step:
        columns, wanted = part.columns, _as(levels, part)
        personal = {name for name in columns if name not in self.menu_of and name in self.people.columns}
        if part.spans_shelf or columns - personal - self.menu_of.keys():
            return self._composed(part, levels)
        if personal and personal == columns:
            return self.trait(wanted(part.on(self.people)))
        axes = {Step("level", value=k): self.menus[k] for k in sorted({self.menu_of[n] for n in columns - personal})}
        if personal or prod(axis.height for axis in axes.values()) > _MOST_CELLS:
            try:  # In parts, it tells fewer kinds of shoppers apart, and needs smaller tables.
                return self._composed(part, levels)
            except BeyondThePageError:
                axes |= dict([self._kinds(personal)] if personal else [])
        if prod(sizes := tuple(axis.height for axis in axes.values())) > _MOST_CELLS:
            raise part.refusal(f"a formula of text with {prod(sizes):,} cases")
        grid = pl.DataFrame({"#cell": [0]})
        grid = reduce(lambda a, b: a.join(b, how="cross", maintain_order="left_right"), axes.values(), grid)
        return Step("table", tuple(axes), (sizes, tuple(wanted(part.on(grid)))))

    def _kinds(self, columns: set[str]) -> tuple[Step, pl.DataFrame]:
        """A trait that numbers the distinct values of some columns of the people, and those values."""
        own = self.people.select(sorted(columns))
        kinds = own.unique(maintain_order=True)
        numbered = own.join(kinds.with_row_index("#kind"), on=own.columns, nulls_equal=True, maintain_order="left")
        return self.trait(numbered["#kind"]), kinds

    def _composed(self, part: _Part, levels: Levels) -> Step:
        node, op = part.node, part.node.op
        if definition := part.definition():
            return self._step(definition, levels)
        if levels is not None and op == "case":
            is_result = [k % 2 or k == len(node.args) - 1 for k in range(len(node.args))]
            pairs = zip(node.args, is_result, strict=True)
            return Step(op, tuple(self._step(part.below(arg), levels if result else None) for arg, result in pairs))
        if levels is not None:
            numbers = pl.Series(levels).replace({"false": "0", "true": "1"})
            return Step("position", (self._step(part, None),), tuple(as_numbers(numbers)))
        if op == "column":
            if node.value not in self.prices:
                raise part.refusal(f"'{node.value}', which the page has no control for")
            return Step("price")
        is_cast = op in ("cast", "try_cast") and node.value in ("number", "whole", "truth")
        if not is_cast and (op not in ON_NUMBERS or (op in AGGREGATES and node.value)):
            raise part.refusal(f"`{op}` of a value that moves with the price or the shelf")
        args = tuple(self._step(part.below(arg), None) for arg in node.args)
        if op in ("//", "%") and (args[1].op != "table" or 0 in args[1].value[1]):
            # By zero, whole numbers give an empty value and others do not, and the script cannot tell them apart.
            raise part.refusal(f"`{op}` by a value that might be 0")
        return Step("cast", args, node.value) if is_cast else Step(op, args)


def _as(levels: Levels, part: _Part) -> Callable[[pl.Series], pl.Series]:
    def converted(values: pl.Series) -> pl.Series:
        if levels is not None:
            return codes(as_labels(values), levels).cast(pl.Float64)
        if not (values.dtype.is_numeric() or values.dtype in (pl.Boolean, pl.Null)):
            raise part.refusal("text or a date that moves with the price or the shelf")
        return values.cast(pl.Float64)

    return converted


def listed(roots: Iterable[Step], traits: Sequence[int] = ()) -> tuple[list[dict[str, Any]], dict[Step, int]]:
    """Return the steps as the script reads them, each after its arguments, and the place of each."""
    places: dict[Step, int] = {}
    steps = []
    for step in (step for root in roots for step in root.walk()):
        if step not in places:
            places[step], value = len(places), step.value
            if step.op == "table":
                value = {"sizes": value[0], "cells": [*map(for_json, value[1])]}
            elif step.op == "trait":
                value = traits.index(value)
            steps.append({"op": step.op, "args": [places[arg] for arg in step.args], "value": value})
    return steps, places


def for_json(number: float | None) -> float | str | None:
    """What is not finite goes as the text from which a script's Number() makes it."""
    return number if number is None or isfinite(number) else str(number).replace("inf", "Infinity")
