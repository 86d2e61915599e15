"""A utility with the terms of the buy-now decision above it, and how trips become arrays under them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import product

import numpy as np

from cpc.arrays import Floats, Ints, members, owners, sum_runs
from cpc.data.casts import as_numbers
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import CATEGORY_PRICE, QUANTITY, UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.data.expressions import Expression, parse
from cpc.data.variables import dependencies_of
from cpc.errors import SpecError, suggest
from cpc.model.rules.incidence.arrays import TripArrays, Windows
from cpc.model.rules.incidence.trips import Trips, trips_of
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.resolve import resolve_utility
from cpc.model.utility.smoothed_terms import estimated_loyalties
from cpc.model.utility.terms import INSIDE_TERM, UnseenLevelError, Utility, refuse_empty
from cpc.spec.rules import BUILT_IN, Incidence, sides_of
from cpc.spec.schema import Spec

_KEY = ("incidence", "utility")


@dataclass(frozen=True, kw_only=True)
class IncidenceUtility(Utility):
    """A buy-now coefficient multiplies something of the trip's, times at most one built-in term."""

    of_trips: Utility
    buy_names: tuple[str, ...]
    buy_columns: Ints
    """For each, the coefficient of `of_trips` whose column it takes."""
    buy_kinds: Ints
    """0, or the place of its built-in term counted from 1."""
    also_reads: tuple[str, ...]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*super().columns, *self.of_trips.columns, *self.also_reads]))

    def encode(
        self, choice_sets: ChoiceSets, people: Ints | None = None, *, skip_unseen: bool = False, with_units: bool = True
    ) -> ChoiceArrays:
        choices = super().encode(choice_sets, people, skip_unseen=skip_unseen, with_units=with_units)
        if (trips := trips_of(choice_sets.dataset)) is None:
            return choices
        trip_arrays = self._trip_arrays(choice_sets, choice_sets.people if people is None else people, trips)
        extras = {} if len(choices.units) < choice_sets.size else row_amounts(choice_sets, trips)
        return replace(choices, trip_arrays=trip_arrays, extras={**choices.extras, **extras})

    def encode_to_fit(self, choice_sets: ChoiceSets) -> ChoiceArrays:
        """A trip without a purchase says nothing about which product."""
        if (trips := trips_of(choice_sets.dataset)) is None:
            return self.encode_answers(choice_sets)
        buying = choice_sets.occasions[choice_sets.dataset.occasions[UNITS].to_numpy()[choice_sets.occasions] > 0]
        choices = super().encode(choice_sets.dataset.choice_sets(buying), choice_sets.people)
        return replace(choices, trip_arrays=self._trip_arrays(choice_sets, choice_sets.people, trips))

    def reencode(self, choices: ChoiceArrays, choice_sets: ChoiceSets, column: str) -> ChoiceArrays:
        choices = super().reencode(choices, choice_sets, column)
        if (trips := trips_of(choice_sets.dataset)) is None or (trip_arrays := choices.trip_arrays) is None:
            return choices
        if choice_sets.dataset.depends_on(self.of_trips.columns, column):
            trip_arrays = replace(trip_arrays, design=self.buy_design(choice_sets))
        return replace(choices, trip_arrays=trip_arrays, extras={**choices.extras, **row_amounts(choice_sets, trips)})

    def buy_design(self, choice_sets: ChoiceSets) -> Floats:
        """(occasions, buy-now coefficients), with zeros for an occasion that has no row."""
        dataset, filled = choice_sets.dataset, np.diff(choice_sets.starts) > 0
        design, firsts = np.zeros((len(filled), len(self.buy_names))), choice_sets.starts[:-1][filled]
        columns = dependencies_of(self.of_trips.columns, dataset.variables).columns
        if columns.isdisjoint(set(dataset.shelves.columns) - set(dataset.occasions.columns)):
            choice_sets, firsts = (
                choice_sets.keeping(np.isin(np.arange(choice_sets.size), firsts)),
                np.arange(len(firsts)),
            )
        rows = self.of_trips.encode(choice_sets, with_units=False)
        leader = choice_sets.starts[owners(choice_sets.starts)]
        same = np.isclose(rows.value, rows.value[leader], rtol=1e-12, atol=0) & (rows.column == rows.column[leader])
        for term in np.flatnonzero(~same.all(axis=0)):
            raise SpecError(
                _KEY,
                f"'{self.of_trips.terms[term].name}' differs between the products of one trip. Make one value of it "
                "with a variable, such as max(display) OVER (PARTITION BY occasion).",
            )
        leading = replace(rows, column=rows.column[firsts], value=rows.value[firsts], units=rows.units[firsts])
        design[filled] = leading.dense(len(self.of_trips.coefficients))[:, self.buy_columns]
        return design

    def seen(self, trips: Trips, occasions: Ints, people: Ints) -> tuple[ChoiceArrays, Floats]:
        """The choice sets of these trips as they were, and the category's price on each."""
        choice_sets = trips.past.choice_sets(occasions)
        choices = super().encode(choice_sets, people, skip_unseen=True, with_units=False)
        if len(choices.occasion_start) <= len(occasions):
            raise UnseenLevelError("on an earlier shelf, every product has a level that the fit never saw")
        note = "Products with a level that the fit never saw are left out of the moving mean of attractiveness."
        if len(choices.units) < choice_sets.size and note not in trips.past.notes:
            trips.past.notes.append(note)
        return choices, shelf_means(_amounts(choice_sets, trips.price), choice_sets.starts)

    def _trip_arrays(self, choice_sets: ChoiceSets, people: Ints, trips: Trips) -> TripArrays:
        dataset, own = choice_sets.dataset, choice_sets.occasions
        person_start = np.append(np.searchsorted(dataset.person_of[own], people), len(own))
        active = np.diff(person_start) > 0
        earliest, latest = trips.window[0, own[person_start[:-1][active]]], own[person_start[1:][active] - 1]
        seen = with_shelves(dataset, earliest, latest + 1)
        choices, prices = self.seen(trips, seen, people)
        place = np.searchsorted(seen, [own, *trips.window[:, own]])
        counts = np.diff(trips.opportunity_start)[seen].astype(float)
        opportunities, opportunity_start = members(trips.opportunity_start, own)
        rate = trips.rate[dataset.person_of[own]]
        weighted = dataset.people[WEIGHT].has_nulls()
        return TripArrays(
            person_start=person_start,
            opportunity_start=opportunity_start,
            inventory=trips.inventory[opportunities],
            design=self.buy_design(choice_sets),
            weight=dataset.occasions[WEIGHT].to_numpy()[own] if weighted else np.ones(len(own)),
            rate=rate,
            room=(trips.limits[1] - trips.inventory[trips.opportunity_start[own]]) * rate * bool(trips.quantity),
            price=prices[place[0]],
            usual_price=Windows(place[0], place[1], place[2], counts).mean(prices),
            seen=choices,
            seen_opportunities=counts,
            place=(place - choices.person_start[owners(person_start)]).T.copy(),
        )


def with_shelves(dataset: Dataset, firsts: Ints, ends: Ints) -> Ints:
    """The occasions in these ranges that have a shelf."""
    occasions = members(np.column_stack([firsts, ends]).ravel(), 2 * np.arange(len(firsts)))[0]
    return occasions[dataset.shelf_of[occasions] >= 0]


def row_amounts(choice_sets: ChoiceSets, trips: Trips) -> Mapping[str, Floats]:
    """Return each row's quantity and its part in the category's price, by the name of the extra."""
    quantity = _amounts(choice_sets, trips.quantity)
    if trips.quantity and (quantity < 0).any():
        product = choice_sets.row(int(quantity.argmin()))["product"]
        raise SpecError(trips.quantity.key, f"is negative for '{product}'. Give it a quantity of 0 or more.")
    return {QUANTITY: quantity, CATEGORY_PRICE: _amounts(choice_sets, trips.price)}


def shelf_means(values: Floats, starts: Ints) -> Floats:
    """Return the mean of each choice set's values, (occasions,); 0 for an empty set."""
    return sum_runs(values, starts) / np.maximum(np.diff(starts), 1)


def _amounts(choice_sets: ChoiceSets, expression: Expression | None) -> Floats:
    if expression is None:
        return np.zeros(choice_sets.size)
    values = as_numbers(expression.evaluate(choice_sets.columns(expression.inputs)))
    refuse_empty(values.alias(min(expression.inputs, default=expression.text)), choice_sets)
    return values.to_numpy(writable=True)


def buy_terms(section: Incidence) -> dict[str, str]:
    """Map each term of the buy-now utility to the term of the trip's own columns that it holds."""
    terms = {"constant": ()} | {name: sides_of(name) for name in section.utility}
    return {
        name: ":".join(side for side in sides if side not in BUILT_IN) or INSIDE_TERM for name, sides in terms.items()
    }


def resolve_trip_terms(spec: Spec, fitted: Sequence[Dataset]) -> Utility:
    """Learn the levels of the trips' own columns from the fitted datasets that have trips."""
    assert spec.incidence is not None
    fitted = [dataset for dataset in fitted if dataset.on_trips]
    _refuse_unknown_terms(spec.incidence, fitted)
    try:
        own = {"utility": tuple(dict.fromkeys(buy_terms(spec.incidence).values()))}
        own_base = {name: level for name, level in spec.base.items() if any(name in d.names for d in fitted)}
        return resolve_utility(spec.model_copy(update=own | {"base": own_base}), fitted)
    except SpecError as error:
        raise SpecError(_KEY if error.key[0] == "utility" else error.key, error.problem) from None


def with_trips(utility: Utility, of_trips: Utility, section: Incidence) -> IncidenceUtility:
    """Put the buy-now terms above a utility."""
    plain, names, kinds = buy_terms(section), [], []
    for name, term in plain.items():
        factors = {factor.name: factor for own in of_trips.terms if own.name == term for factor in own.factors}
        parts = (factors[side].coefficients if side in factors else [side] for side in sides_of(name))
        names += [f"buy({':'.join(part)})" for part in product(*parts)]
        kinds += [sum(BUILT_IN.index(s) + 1 for s in sides_of(name) if s in BUILT_IN)] * len(of_trips.spans[term])
    price = parse(section.category_price or "price", _KEY).inputs if "category_price" in section.built_in else ()
    return IncidenceUtility(
        **{field.name: getattr(utility, field.name) for field in fields(Utility)},
        of_trips=of_trips,
        buy_names=tuple(names),
        buy_columns=np.array([column for term in plain.values() for column in of_trips.spans[term]]),
        buy_kinds=np.array(kinds),
        also_reads=tuple(sorted(price)),
    )


def _refuse_unknown_terms(section: Incidence, fitted: Sequence[Dataset]) -> None:
    known = [*BUILT_IN, *(name for dataset in fitted for name in dataset.names)]
    for index, sides in enumerate(map(sides_of, section.utility)):
        for side, dataset in product(sides, fitted):
            if side not in known:
                raise SpecError((*_KEY, index), f"there is no column or built-in term '{side}'. {suggest(side, known)}")
            if side in BUILT_IN and side in dataset.names and side != "category_price":
                raise SpecError((*_KEY, index), f"'{side}' is built in, and also a column. Rename the column.")
            if side not in BUILT_IN and estimated_loyalties([side], dataset.variables):
                raise SpecError((*_KEY, index), f"'{side}' depends on a loyalty. Give that a `smoothing`.")
