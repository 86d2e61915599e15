"""How the utility's columns respond to the price and to each attribute, summed over each person's rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, sum_by
from cpc.data.casts import as_labels, as_numbers
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.data.variables import Variable, dependencies_of
from cpc.errors import InputError
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.terms import INSIDE_TERM, Factor, Term, Utility

_STEP = 1e-6

Move = tuple[Mapping[str, pl.Series], float]
"""New values for some columns or variables, and the weight of the result in a difference."""


@dataclass(frozen=True)
class _Given:
    """A variable whose values on these very rows are known."""

    name: str
    given: pl.Series

    remembers = False
    inputs: frozenset[str] = frozenset()

    def values(self, frame: pl.DataFrame) -> pl.Series:
        return self.given

    def describe(self) -> str:
        return "given"


class Effects:
    """Each result is (people, coefficients). Times a person's coefficients and summed, it is a mean change in utility.

    The mean is over the products on offer, weighted by the occasions' units. What people remember is held.
    """

    def __init__(self, utility: Utility, dataset: Dataset, occasions: Ints) -> None:
        self._utility = Utility(utility.terms, utility.levels)
        choice_sets = replace(dataset, on_trips=False, histories={}).choice_sets(occasions)
        remembered = choice_sets.columns(
            step.name for step in dependencies_of(utility.columns, dataset.variables).steps if step.remembers
        )
        variables = (
            _Given(v.name, remembered[v.name]) if v.remembers and v.name in remembered else v for v in dataset.variables
        )
        self._offers = replace(choice_sets, dataset=replace(choice_sets.dataset, variables=tuple(variables)))
        weights = choice_sets.per_row(UNITS) * choice_sets.per_row(WEIGHT) * choice_sets.inside
        self._weights = weights / weights.sum() if weights.any() else choice_sets.inside / choice_sets.inside.sum()
        self._choices = self._utility.encode(self._offers, with_units=False)
        self.people = choice_sets.people
        self.person_weights = sum_by(self._choices.person_of_rows(), self._weights, len(self.people))

    def of_price(self) -> Floats:
        """Differentiate in a product's own price, leaving out the terms that jump."""
        return self._by_person(self._choices, self._per_price)

    def of_terms(self) -> Iterator[tuple[str, Floats | None]]:
        """Yield each coefficient that does not depend on the price, with the effect of a unit of its column.

        The effect is None where it is the coefficient itself, as no other term moves with that column.
        """
        of_price = self._utility.terms_using("price", self._offers.dataset)
        for term in (term for term in self._utility.terms if term not in of_price):
            entangled = term.occurs_in(self._offers.dataset) and bool(term.inputs and self._moving_with(term))
            sides = (factor.levels or [None] for factor in term.factors)
            for name, levels in zip(term.coefficients, product(*sides), strict=True):
                if not term.occurs_in(self._offers.dataset):
                    yield name, None
                elif self._is_constant(term):
                    yield name, self._of_constant(term, name, levels[0] if entangled else None)
                else:
                    yield name, self._difference(term, levels) if entangled else None

    def _is_constant(self, term: Term) -> bool:
        """Whether it is the worth of buying at all, against the outside good."""
        [first, *others] = term.factors
        return not others and (
            first.name == INSIDE_TERM or (bool(first.levels) and not self._utility.levels[first.name].base)
        )

    def _moving_with(self, term: Term) -> list[Term]:
        """The other terms that change with all of this one's factors."""
        dataset = self._offers.dataset

        def reads(other: Term, name: str) -> bool:
            dependencies, source = dependencies_of(other.inputs, dataset.variables), self._source(name)
            return not dataset.aliases(source).isdisjoint(
                {*dependencies.columns, *(step.name for step in dependencies.steps)}
            )

        others = (other for other in self._utility.terms if other != term and other.occurs_in(dataset))
        return [other for other in others if all(reads(other, name) for name in term.inputs)]

    def _difference(self, term: Term, levels: tuple[str | None, ...]) -> Floats:
        pairs = [
            (factor, level) for factor, level in zip(term.factors, levels, strict=True) if factor.name != INSIDE_TERM
        ]
        total = np.zeros((len(self.people), len(self._utility.coefficients)))
        for corner in product(*(self._moves(*pair) for pair in pairs)):
            try:
                choices = self._encoded({name: values for given, _ in corner for name, values in given.items()})
            except InputError:  # Some variable has no value, or an unseen level, for a product that was never sold.
                return total * np.nan
            total += prod(weight for _, weight in corner) * self._by_person(choices, choices.value)
        return total

    def _of_constant(self, term: Term, name: str, level: str | None) -> Floats:
        """The price at which the product is as good as buying nothing, however the price terms are centred."""
        dataset, utility = self._offers.dataset, self._utility

        def of_price_alone(factor: Factor) -> bool:
            columns = dependencies_of([factor.name], dataset.variables).columns
            return bool(columns) and columns <= dataset.aliases("price")

        def counts(other: Term) -> bool:
            has_it = term.factors[0].name in (factor.name for factor in other.factors)
            return other.occurs_in(dataset) and (has_it or all(map(of_price_alone, other.factors)))

        counted = np.array([counts(other) for other in utility.slots(dataset)])
        # The terms of the price are taken back to a price of zero along their tangent.
        if level is not None:
            moved = self._encoded(given := {term.factors[0].name: self._level(term.factors[0].name, level)})
            return self._by_person(moved, (moved.value - self._slopes(moved, given) * self._price[:, None]) * counted)
        own = np.array([other == term for other in utility.slots(dataset)])
        effect = self._at_no_price(tuple(counted & ~own)).copy()
        effect[:, utility.coefficients.index(name)] += self.person_weights
        return effect

    def _moves(self, factor: Factor, level: str | None) -> list[Move]:
        if level is not None:
            base = self._utility.levels[factor.name].base
            ends = [(level, 1.0), *([] if base is None or base in (factor.levels or ()) else [(base, -1.0)])]
            return [({factor.name: self._level(factor.name, end)}, sign) for end, sign in ends]
        source = self._source(factor.name)
        column = self._offers.columns([source])[source]
        values = as_numbers(column)
        if source == factor.name and values.drop_nulls().is_in([0.0, 1.0]).all():
            return [({source: (values * 0 + end).cast(column.dtype)}, 2.0 * end - 1) for end in (1, 0)]
        step = 1e-4 * (np.nanmax(np.abs(values.to_numpy())) or 1.0)
        moves = [{source: values + sign * step} for sign in (1, -1)]
        up, down = (self._with(move).columns([factor.name])[factor.name] for move in moves)
        change = float(np.nanmean((up - down).to_numpy()))
        return [(moves[0], 1 / change), (moves[1], -1 / change)]

    def _source(self, name: str) -> str:
        """The column of which a variable is only a shifted or scaled copy, or else the name itself."""
        dependencies = dependencies_of([name], self._offers.dataset.variables)
        if len(dependencies.columns) != 1 or name in dependencies.columns or name in self._utility.levels:
            return name
        frame, [column] = self._offers.columns([name, *dependencies.columns]).drop_nulls(), dependencies.columns
        if not (frame[name].dtype.is_numeric() and frame[column].dtype.is_numeric() and frame[column].n_unique() > 2):
            return name
        is_term = any(column in term.inputs for term in self._utility.terms)
        return column if not is_term and abs(frame.select(pl.corr(name, column)).item() or 0) > 1 - 1e-12 else name

    def _level(self, name: str, level: str) -> pl.Series:
        column = self._offers.columns([name])[name]
        own = column.filter(as_labels(column) == level)
        value = own[0] if len(own) else pl.Series([level]).cast(column.dtype, strict=False)[0]
        return pl.repeat(value, len(column), dtype=column.dtype, eager=True).set(column.is_null(), None)

    def _with(self, given: Mapping[str, pl.Series]) -> ChoiceSets:
        """The choice sets with these values, from which later variables are computed."""
        choice_sets, variables = self._offers, list[Variable](self._offers.dataset.variables)
        for name, values in given.items():
            if defined := [k for k, variable in enumerate(variables) if variable.name == name]:
                variables[defined[-1]] = _Given(name, values)
            else:
                choice_sets = choice_sets.replacing(name, values)
        return replace(choice_sets, dataset=replace(choice_sets.dataset, variables=tuple(variables)))

    def _encoded(self, given: Mapping[str, pl.Series]) -> ChoiceArrays:
        return self._utility.encode(self._with(given), with_units=False)

    def _slopes(self, choices: ChoiceArrays, given: Mapping[str, pl.Series]) -> Floats:
        """The derivative of each row's values in its own price, (rows, terms)."""
        choice_sets, slopes = self._with(given), np.zeros(choices.value.shape)
        step = _STEP * (np.abs(self._price).max() or 1.0)
        position = np.arange(choice_sets.size) - np.repeat(choice_sets.starts[:-1], np.diff(choice_sets.starts))
        # Where variables compare alternatives, raising all prices together would hide the response.
        turns = position * self._utility.compares_alternatives(choice_sets.dataset)
        for rows in (turns == turn for turn in np.unique(turns)):
            price = as_numbers(choice_sets.as_filed("price")) + pl.Series(step * rows)
            raised = choices.without_jumps(
                self._utility.reencode(choices, choice_sets.replacing("price", price), "price")
            )
            slopes[rows] = (raised.value - choices.value)[rows] / step
        return slopes

    @cached_property
    def _per_price(self) -> Floats:
        return self._slopes(self._choices, {})

    @cached_property
    def _price(self) -> Floats:
        return np.nan_to_num(as_numbers(self._offers.as_filed("price")).to_numpy())

    def _at_no_price(self, counted: tuple[bool, ...]) -> Floats:
        if counted not in self._tangents:
            values = (self._choices.value - self._per_price * self._price[:, None]) * counted
            self._tangents[counted] = self._by_person(self._choices, values)
        return self._tangents[counted]

    @cached_property
    def _tangents(self) -> dict[tuple[bool, ...], Floats]:
        return {}

    def _by_person(self, choices: ChoiceArrays, values: Floats) -> Floats:
        size = len(self._utility.coefficients)
        cells = choices.person_of_rows()[:, None] * size + choices.column
        return sum_by(cells.ravel(), (values * self._weights[:, None]).ravel(), len(self.people) * size).reshape(
            -1, size
        )


def some_people(dataset: Dataset, occasions: Ints, most_rows: int) -> Ints:
    """Return all these occasions, or those of evenly spread people if they have more rows than that."""
    rows = dataset.shelf_sizes[dataset.shelf_of[occasions]].sum()
    person = np.unique(dataset.person_of[occasions], return_inverse=True)[1]
    return occasions[person % -(-rows // most_rows) == 0]
