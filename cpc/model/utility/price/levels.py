"""A price that was fitted in levels, made a number by joining the levels' part-worths with straight lines."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import polars as pl

from cpc.data.casts import as_numbers
from cpc.data.expressions import parse
from cpc.data.variables import Formula
from cpc.model.utility.terms import Factor, Term, Utility


@dataclass(frozen=True)
class LevelWeight(Formula):
    """1 at one level of the price, and 0 at the others. It never jumps, although it is flat in places."""


def interpolating(utility: Utility, prices: Collection[str]) -> tuple[Utility, list[LevelWeight]]:
    """Return the utility with the same coefficients on the weights of the levels, and those variables.

    `prices` are the names of the price. Beyond the lowest and highest level, the nearest line goes on.
    """
    weights: list[LevelWeight] = []
    for name in [name for name in utility.levels if name in prices]:
        labels = utility.levels[name].names
        if (amounts := as_numbers(pl.Series(labels))).has_nulls() or amounts.n_unique() < len(labels):
            continue
        knots = sorted(amounts)
        texts = {label: _weight(knots, knots.index(amount)) for label, amount in zip(labels, amounts, strict=True)}
        weights += [LevelWeight(f"{name}[{label}]", parse(text, ("base", name))) for label, text in texts.items()]
        terms = tuple(part for term in utility.terms for part in _split(term, name))
        utility = replace(utility, terms=terms, levels={k: own for k, own in utility.levels.items() if k != name})
    return utility, weights


def _weight(knots: Sequence[float], place: int) -> str:
    def towards(other: int) -> str:
        line = f"(price - ({knots[other]!r})) / ({knots[place] - knots[other]!r})"
        return line if other in (0, len(knots) - 1) else f"greatest({line}, 0)"

    sides = [towards(other) for other in (place - 1, place + 1) if 0 <= other < len(knots)]
    weight = sides[0] if len(sides) == 1 else f"least({sides[0]}, {sides[1]})"
    return f"CASE WHEN price IS NOT NULL THEN {weight} END"  # `greatest` would make 0 of an empty price.


def _split(term: Term, price: str) -> Iterator[Term]:
    """A term for each coefficient, as a row may now touch two of them."""
    if price not in term.inputs:
        yield term
        return
    parts = [
        [factor] if factor.levels is None else [_at_level(factor, level, price) for level in factor.levels]
        for factor in term.factors
    ]
    yield from (Term(*pair) for pair in zip(term.coefficients, product(*parts), strict=True))


def _at_level(factor: Factor, level: str, price: str) -> Factor:
    if factor.name == price:
        return replace(factor, name=f"{price}[{level}]", levels=None)
    return replace(factor, levels=(level,))
