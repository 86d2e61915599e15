"""A dataset in the one form that every layout is read into."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints, members, runs, starts_of
from cpc.data.answers.stages import count_stages
from cpc.data.casts import as_labels, as_numbers, ranks, whole
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import (
    BOUGHT_ROW,
    HELD_OUT,
    INSIDE,
    LABEL,
    MARKET,
    OCCASION,
    PERIOD,
    PERSON,
    SET_ASIDE,
    SHELF,
    UNITS,
    WEIGHT,
)
from cpc.data.expressions import Expression, Spellings, unknown_column
from cpc.data.prepare.tables import Origin
from cpc.data.variables import Variable, dependencies_of
from cpc.errors import InputError, Key, SpecError
from cpc.spec.datasets import ESTIMATION

_BATCH_ROWS = 250_000


class History(Protocol):
    """What some state of a model needs to know of people's past, beside the tables."""

    def on(self, shelves: pl.DataFrame, offered: Bools | None = None) -> Self:
        """Return it with these shelves, or the `offered` rows of them, in place of those of the same numbers."""


@dataclass(frozen=True)
class Dataset:
    name: str
    fit: bool
    observed: bool
    """Whether it says what was chosen. If not, each occasion has one unit."""
    outside: str | None
    people: pl.DataFrame
    """A row per person: PERSON, `person`, HELD_OUT, WEIGHT and the people file's columns."""
    occasions: pl.DataFrame
    """A row per occasion, by person and time: OCCASION, PERSON, SHELF, UNITS, WEIGHT and its own columns."""
    shelves: pl.DataFrame
    """A row per choice set and alternative, as `arrange_shelves` leaves them."""
    purchases: pl.DataFrame
    """A row per occasion and product bought, in that order. `described` adds the columns that are in `bought_rows`."""
    bought_rows: pl.DataFrame
    periods: Mapping[str, pl.Expr]
    """Each period's condition on occasions or shelves."""
    roles: Mapping[str, str | None]
    origins: Mapping[str, Origin]
    choices_origin: Origin
    forms: tuple[str, ...]
    """Its files, each with the form that was detected."""
    first_weekday: int = 0
    variables: tuple[Variable, ...] = ()
    volume: Expression | None = None
    on_trips: bool = False
    """Whether its occasions are store visits, on which the model says how many units are bought."""
    histories: Mapping[str, History] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """What is doubtful about how its files were read, each with the key that settles it."""
    spellings: Spellings = field(default_factory=dict)
    unshown: frozenset[str] = frozenset()
    """The columns whose code 0 was read as an empty cell."""
    stages: pl.DataFrame | None = None
    """Where a task has several answers, such as ranks, the choices that they stand for in a likelihood."""

    @cached_property
    def names(self) -> list[str]:
        """Everything that an expression or a term can refer to."""
        columns = [*self.shelves.columns, *self.occasions.columns, *self.people.columns]
        return list(dict.fromkeys([*columns, *(variable.name for variable in self.variables)]))

    @property
    def is_market(self) -> bool:
        """Whether it is one shelf that was written by hand, rather than a record of choices."""
        return self.choices_origin.kind == MARKET

    @property
    def has_stores(self) -> bool:
        return self.roles["store"] is not None and "store" in self.occasions.columns

    @property
    def times(self) -> pl.Series | None:
        """Each occasion's `time`, or failing that its `date`."""
        return next(
            (self.occasions[role] for role in ("time", "date") if self.roles[role] and role in self.occasions), None
        )

    @cached_property
    def current_histories(self) -> Mapping[str, History]:
        """The histories on the shelves as they are here, which a scenario may have edited."""
        return {name: history.on(self.shelves) for name, history in self.histories.items()}

    @cached_property
    def shelf_prices(self) -> Floats:
        """Each shelf row's price; NaN where it has none."""
        return as_numbers(self.shelves["price"]).to_numpy()

    def with_prices(self, prices: Floats) -> Self:
        """Return the dataset with these prices on its shelf rows. Variables follow."""
        columns = (
            pl.Series(name, prices, nan_to_null=True) for name in self.aliases("price") & {*self.shelves.columns}
        )
        return replace(self, shelves=self.shelves.with_columns(columns))

    def offering(self, shelf_rows: Bools) -> Self:
        """Return the dataset as its histories would see it if only these shelf rows were on offer."""
        return replace(self, histories={name: own.on(self.shelves, shelf_rows) for name, own in self.histories.items()})

    @property
    def of_products(self) -> set[str]:
        """The columns that are known to describe a product: those of the products file and of `varying`."""
        return {name for name, origin in self.origins.items() if origin.kind in ("products", "varying")}

    def spelled(self, column: str, level: str) -> str:
        """Return a level as the dataset has it, given that or the files' spelling."""
        return self.spellings.get(column, {}).get(level, level)

    def aliases(self, column: str) -> set[str]:
        """The names of one column: its own and its roles'."""
        source = self.roles.get(column) or column
        return {column, *(role for role, name in self.roles.items() if name == source)} | ({source} & set(self.names))

    def depends_on(self, names: Iterable[str], column: str) -> bool:
        return bool(self.aliases(column) & dependencies_of(names, self.variables).columns)

    def in_period(self, period: str, *, held_out: bool | None = None) -> Ints:
        """The numbers of a period's occasions."""
        inside = self._within[period] if period in self.periods else np.zeros(self.occasions.height, bool)
        if held_out is not None:
            inside = inside & (self.people[HELD_OUT].to_numpy()[self.person_of] == held_out)
        return np.flatnonzero(inside)

    def shelved_in(self, period: str) -> pl.Expr:
        """The condition on shelves. A week's shelf may be dated before a period that it serves."""
        used = pl.Series(np.unique(self.shelf_of[self.in_period(period)]))
        return self.periods[period] | pl.col(SHELF).is_in(used.implode())

    def occasions_of(self, people: Ints, period: str | None = None) -> Ints:
        occasions = members(self._person_start, people)[0]
        if period is None:
            return occasions
        return occasions[self._within[period][occasions]] if period in self.periods else occasions[:0]

    def described(self, purchases: pl.DataFrame, columns: Collection[str] | None = None) -> pl.DataFrame:
        """Rows of `purchases` with all that is known of their products, or at least these columns."""
        names = [
            name for name in self.bought_rows.columns if name not in purchases and (columns is None or name in columns)
        ]
        return purchases.hstack(self.bought_rows.select(names)[purchases[BOUGHT_ROW]]) if names else purchases

    @cached_property
    def _within(self) -> dict[str, Bools]:
        if SET_ASIDE not in self.occasions.columns:
            return self._timed
        return {name: inside & ~self.occasions[SET_ASIDE].to_numpy() for name, inside in self._timed.items()}

    @cached_property
    def _timed(self) -> dict[str, Bools]:
        return {
            name: self.occasions.with_columns(condition.alias(PERIOD))[PERIOD].to_numpy()
            for name, condition in self.periods.items()
        }

    @cached_property
    def _person_start(self) -> Ints:
        return np.searchsorted(self.person_of, np.arange(self.people.height + 1))

    @cached_property
    def estimation_sample(self) -> Ints:
        return self.in_period(ESTIMATION, held_out=False)

    @cached_property
    def up_to_estimation(self) -> Ints:
        """Everybody's occasions until the last of the estimation period; all, if it has none."""
        fitted = np.flatnonzero(self._timed.get(ESTIMATION, np.zeros(0, bool)))
        if len(fitted) in (0, self.occasions.height) or "time" not in self.occasions.columns:
            return np.arange(self.occasions.height)
        return np.flatnonzero(self.occasions["time"] <= self.occasions["time"][fitted].max())

    def fitted_batches(self) -> Iterator[ChoiceSets]:
        return self.batches(self.estimation_sample)

    @cached_property
    def fitted_rows(self) -> Ints:
        """The people of the estimation sample."""
        return self.people_in(self.estimation_sample)

    @property
    def fitted_ids(self) -> pl.Series:
        """Their ids as text. Ids that were made up for want of a person column match no other dataset's."""
        ids = as_labels(self.people["person"][self.fitted_rows])
        return ids if "person" in self.origins else f"#{self.name} " + ids

    def counts(self, occasions: Ints) -> dict[str, Any]:
        units = float(self.n_choices[occasions].sum())
        return {"n_people": len(self.people_in(occasions)), "n_choices": whole(units)}

    def people_in(self, occasions: Ints) -> Ints:
        """Return the people who have any of these occasions."""
        has_one = np.zeros(self.people.height, bool)
        has_one[self.person_of[occasions]] = True
        return np.flatnonzero(has_one)

    @cached_property
    def rows_of_people(self) -> Ints:
        """How many rows each person's choice sets have in all."""
        return np.diff(starts_of(self.shelf_sizes[self.shelf_of])[self._person_start])

    @cached_property
    def n_choices(self) -> pl.Series:
        """How many choices each occasion counts as in a likelihood: its units, or its stages."""
        if self.stages is None:
            return self.occasions[UNITS]
        return pl.Series(count_stages(self.stages, self.occasions.height), dtype=pl.Float64)

    @cached_property
    def person_of(self) -> Ints:
        return self.occasions[PERSON].to_numpy()

    @cached_property
    def demand_weight(self) -> Floats:
        """What turns a rule's `purchases` into weighted units. On trips, the rule says how many there are."""
        return (self.occasions[WEIGHT] * (1.0 if self.on_trips else self.occasions[UNITS])).to_numpy()

    @cached_property
    def shelf_of(self) -> Ints:
        return self.occasions[SHELF].fill_null(-1).to_numpy()

    @cached_property
    def shelf_start(self) -> Ints:
        return starts_of(np.bincount(self.shelves[SHELF].to_numpy(), minlength=self.shelf_of.max() + 1))

    @cached_property
    def shelf_sizes(self) -> Ints:
        return np.diff(self.shelf_start)

    @cached_property
    def labels(self) -> tuple[pl.Enum, Ints]:
        """The products on the shelves, and each shelf row's place among them."""
        labels = pl.Enum(self.shelves[LABEL].unique(maintain_order=True))
        return labels, self.shelves[LABEL].cast(labels).to_physical().to_numpy().astype(np.int64)

    @cached_property
    def memo(self) -> dict[Hashable, Any]:
        """Where a model keeps what it has computed from the shelves. A changed dataset starts with an empty one."""
        return {}

    def all_shelf_rows(self) -> ChoiceSets:
        """Return every row of the shelves as one choice set, for whatever a row decides alone."""
        return ChoiceSets(
            self, np.zeros(1, np.int64), np.array([0, self.shelves.height]), np.arange(self.shelves.height)
        )

    def choice_sets(self, occasions: Ints) -> ChoiceSets:
        rows, starts = members(self.shelf_start, self.shelf_of[occasions])
        return ChoiceSets(self, occasions, starts, rows)

    def batches(self, occasions: Ints, most_people: int = 2**62) -> Iterator[ChoiceSets]:
        """The same in pieces of whole people, so that memory does not follow the size of the panel."""
        person_start = starts_of(np.unique(self.person_of[occasions], return_counts=True)[1])
        row_start = starts_of(self.shelf_sizes[self.shelf_of[occasions]])
        for people in runs(row_start[person_start], most_people, _BATCH_ROWS):
            yield self.choice_sets(occasions[person_start[people.start] : person_start[people.stop]])

    def of_people(self, names: Iterable[str], people: Ints, key: Key) -> pl.DataFrame:
        """A row for each of the given people, with columns or variables that must not vary within a person."""
        names = list(names)
        dependencies = dependencies_of(names, self.variables)
        for name in sorted(dependencies.columns - set(self.names)):
            raise unknown_column(key, name, self.names)
        if dependencies.columns <= set(self.people.columns):
            return dependencies.apply(self.people[people]).select(PERSON, *names)
        occasions = self.occasions_of(np.unique(people))
        if dependencies.columns <= {*self.people.columns, *self.occasions.columns}:
            frame = dependencies.apply(self.of_occasions({PERSON, *dependencies.columns}, occasions))
        else:
            frame = (
                self.choice_sets(occasions[self.shelf_of[occasions] >= 0])
                .columns([PERSON, INSIDE, *names])
                .filter(INSIDE)
            )
        distinct = frame.select(PERSON, *names).unique(maintain_order=True)
        for name in names:
            varying = distinct.filter(pl.col(name).n_unique().over(PERSON) > 1)
            if not varying.is_empty():
                person = self.people["person"][varying[PERSON][0]]
                raise SpecError(
                    key,
                    f"'{name}' is not the same on all rows of person {person} in '{self.name}'. "
                    "Use a column of the people.",
                )
        return pl.DataFrame({PERSON: people}).join(distinct, on=PERSON, how="left", maintain_order="left")

    def of_occasions(self, columns: Iterable[str], occasions: Ints) -> pl.DataFrame:
        """Columns of the occasions or their people."""
        own = [name for name in columns if name in self.occasions.columns]
        personal = [name for name in columns if name not in own]
        of_people = self.people[personal][self.person_of[occasions]] if personal else pl.DataFrame()
        return pl.DataFrame([*(self.occasions[own][occasions] if own else pl.DataFrame()), *of_people])

    def on_shelves(self, expression: Expression, rows: pl.DataFrame) -> pl.DataFrame:
        """Shelf rows with the variables that an expression reads. People and their history are out of reach here."""
        rows = rows.with_columns(pl.col(SHELF).alias(OCCASION))
        wanted = expression.inputs - set(rows.columns)
        dependencies = dependencies_of(wanted, [variable for variable in self.variables if not variable.remembers])
        for name in sorted(dependencies.columns - set(rows.columns)):
            if name in self.names:
                raise SpecError(
                    expression.key, f"'{name}' depends on the shopper. Use columns of the shelf and its products."
                )
            raise unknown_column(expression.key, name, rows.columns)
        return rows.with_columns(dependencies.apply(rows).select(*wanted) if wanted else [])

    def origin_of(self, name: str) -> Origin:
        """The file of a column, or of the first that a variable is made of."""
        columns = sorted(dependencies_of([name], self.variables).columns)
        return next((self.origins[column] for column in columns if column in self.origins), self.choices_origin)

    def empty_value(self, name: str, row: Mapping[str, Any]) -> InputError:
        """Say which cell of which file leaves `name` without a value in this row."""
        for column in sorted(dependencies_of([name], self.variables).columns):
            if column in row and row[column] is None and (origin := self.origins.get(column)):
                needed = "" if column == name else f", and '{name}' needs it"
                if row.get(origin.rows) is None:
                    return InputError(
                        f"The added product '{row[LABEL]}' has no '{column}'{needed}. Give it one in the scenario."
                    )
                product = f" for '{row[LABEL]}'" if LABEL in row and column in self.shelves.columns else ""
                if column in self.unshown:
                    return InputError(
                        f"{origin.place(row)}: '{column}' is empty or 0{product}{needed}. Here that could change the "
                        f"fit, so say what it means: give 0 a label or an amount under `levels.{column}`."
                    )
                is_text = self.shelves.schema.get(column, self.people.schema.get(column)) == pl.String
                meaning, value = ("is a level", "'LEVEL'") if is_text else ("means 0", "0")
                return InputError(
                    f"{origin.place(row)}: '{self.roles.get(column) or column}' is empty{product}{needed}. Fill it in, "
                    f"or, only if empty {meaning}, use a variable such as coalesce({column}, {value}). If the product "
                    "was not on offer, remove its row or mark it in `available`."
                )
        return InputError(
            f"{self.origin_of(name).place(row)}: '{name}' is not a finite number there. Look for a division by zero, "
            "the log of zero or a CASE with no ELSE."
        )


def arrange_shelves(rows: pl.DataFrame) -> pl.DataFrame:
    """Sort rows that have SHELF, LABEL and INSIDE by shelf and product, with the outside good last."""
    return rows.sort(SHELF, ~pl.col(INSIDE), ranks(rows[LABEL]).alias("#rank"))
