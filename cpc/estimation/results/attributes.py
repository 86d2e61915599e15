"""Which of the things that a model reads are attributes of the products, and which values the data give them."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from cpc.data.casts import as_numbers
from cpc.data.columns import INSIDE, OCCASION, PERSON
from cpc.data.dataset import Dataset
from cpc.data.prepare.occasions import constant_within
from cpc.data.variables import dependencies_of
from cpc.model.state.experience.history import exposure_of
from cpc.model.state.loyalty import SmoothedShares
from cpc.model.utility.terms import Utility


@dataclass(frozen=True)
class Attributes:
    """The attributes of one dataset's estimation sample. Each is a column or a variable.

    A variable that is made from an attribute is part of it, as the square of the price is part of the price.
    `inside`, what a person bought last, and columns of people or stores are no attributes.
    """

    utility: Utility
    dataset: Dataset
    signals: Collection[str]
    """The columns that act through the choice rule."""

    @cached_property
    def names(self) -> list[str]:
        """In the order of the utility's terms."""
        found = [name for name in self._read if name in self._of_products and name not in self._variables]
        found += [name for name in self._always if name not in found and self._sources(name)]
        for name in self._made:
            found += [new for new in self._standing_for(name, found) if new not in found]
        first_use = {
            name: next(k for k, read in enumerate(self._read) if self.dataset.aliases(name) & self.upstream(read))
            for name in found
        }
        return sorted(found, key=first_use.__getitem__)

    @cached_property
    def history(self) -> list[str]:
        """The variables that say what a person bought last: by `last`, or as `brand = prior_brand` does."""
        return [
            variable.name
            for variable in self.dataset.variables
            if not isinstance(variable, SmoothedShares) and (variable.remembers or self._matches(variable.inputs))
        ]

    def values(self, name: str) -> pl.Series:
        """Return the distinct values that are on offer, sorted."""
        return self._rows([name])[name].drop_nulls().unique().sort()

    def upstream(self, name: str, held: Collection[str] = ()) -> set[str]:
        """Return the name and all that it is made from, short of what the `held` variables are made from."""
        dependencies = dependencies_of(
            [name], [variable for variable in self.dataset.variables if variable.name not in held]
        )
        return {*dependencies.columns, *(step.name for step in dependencies.steps)}

    def carried_by(self, name: str) -> pl.DataFrame | None:
        """Return, for product constants, each product's lasting columns that are no attribute of their own."""
        if name not in self.dataset.aliases("product") or not self._of_the_constants:
            return None
        return self._filed.select(name, *self._of_the_constants).unique(name)

    def _standing_for(self, name: str, found: list[str]) -> list[str]:
        """Return the attributes that a variable adds to those found: itself, the columns that it reads, or none."""
        settled = [other for other in found if other not in self._always or other in self._factors]
        covered = {alias for other in settled for alias in self.dataset.aliases(other)}
        sources = self._sources(name, found)
        if name in found or sources <= covered:
            return []
        others = {other: self._sources(other, [*found, name]) for other in self._made if other != name}
        is_plain = not self._reads_people(name)
        if prices := sorted(sources & self._prices):
            if covered & self._prices:
                return []
            return [name] if is_plain and not any(own & self._prices for own in others.values()) else prices[:1]
        # Two ratios that share only their divisor are two attributes. A cut and the flag `cut > 0` are one.
        nested = {other: own for other, own in others.items() if own and (own <= sources or sources <= own)}
        rivals, fresh = [other for other, own in nested.items() if not own & self._prices], sources - covered
        if not sources & covered and self._are_parts(name, rivals, sources):
            return sorted(sources.intersection(*(nested[other] for other in rivals)) or sources)
        # Flags times an attribute, as in `organic * large`, are an interaction by another name.
        is_interaction = bool(sources & covered) and all(len(self.values(source)) <= 2 for source in fresh)
        return [name] if is_plain and not is_interaction else sorted(fresh)

    def _are_parts(self, name: str, rivals: list[str], sources: set[str]) -> bool:
        """Tell powers of a number, or dummies of a text's levels, from separate traits that are cut from one text."""
        if not rivals or all(self._filed[source].dtype != pl.String for source in sources & {*self._filed.columns}):
            return bool(rivals)
        if any(other in self.utility.levels for other in (name, *rivals)):
            return False
        flags = [as_numbers(column) != 0 for column in self._rows([name, *rivals]).select(name, *rivals)]
        return bool(pl.select((pl.sum_horizontal(flags) <= 1).all()).item())

    def _sources(self, name: str, attributes: Collection[str] = ()) -> set[str]:
        """Return the products' columns, and the given attributes, that a name is directly made from."""
        stops = {*attributes, *self.history} - {name}
        columns = dependencies_of([name], [v for v in self.dataset.variables if v.name not in stops]).columns
        return set() if name in self.history else {*columns} & {*self._of_products, *attributes}

    def _reads_people(self, name: str) -> bool:
        dependencies = dependencies_of([name], self.dataset.variables)
        return any(step.remembers for step in dependencies.steps) or bool(dependencies.columns & self._of_people)

    def _matches(self, inputs: Collection[str]) -> bool:
        """Tell whether these columns pair a product's level with a level that is recorded for the person."""
        texts = [column for column in self._filed if column.name in inputs and column.dtype == pl.String]
        levels = {level for column in texts if column.name in self._of_products for level in column.unique()}
        theirs = (column.drop_nulls().unique() for column in texts if column.name not in self._of_products)
        return any(levels.intersection(column) for column in theirs)

    def _rows(self, names: Collection[str]) -> pl.DataFrame:
        return dependencies_of(names, self.dataset.variables).apply(self._filed)

    @cached_property
    def _variables(self) -> list[str]:
        return [variable.name for variable in self.dataset.variables]

    @cached_property
    def _always(self) -> list[str]:
        """What is remembered level by level, or acts through the choice rule, is an attribute however it is made."""
        steps = dependencies_of(self.utility.columns, self.dataset.variables).steps
        names = [*(step.remembered for step in steps if isinstance(step, SmoothedShares)), *self.signals]
        if self.utility.experienced is not None and exposure_of(self.dataset):
            names += [*self.utility.experienced, "product"]
        known = [name for name in dict.fromkeys(names) if name in self.dataset.names]
        named = {
            alias for name in (*self._factors, *known) if name != "product" for alias in self.dataset.aliases(name)
        }
        return [name for name in known if name != "product" or name not in named]

    @cached_property
    def _factors(self) -> list[str]:
        terms = [term for term in self.utility.listed if term.occurs_in(self.dataset)]
        return list(dict.fromkeys(f.name for term in terms for f in term.factors if f.name in term.inputs))

    @cached_property
    def _read(self) -> list[str]:
        names = dict.fromkeys([*self._factors, *self._always])
        return [name for name in names if name not in self._of_the_constants]

    @cached_property
    def _made(self) -> list[str]:
        """The utility's variables other than loyalties, each after those that it reads."""
        return [v.name for v in self.dataset.variables if v.name in self._factors and not v.remembers]

    @cached_property
    def _of_the_constants(self) -> list[str]:
        """Beside product constants, the brand in `brand:price` cannot change unless the product does."""
        if not self.dataset.aliases("product") & self.utility.spans.keys():
            return []
        alone = {*self.utility.spans, *self._always, *self._prices, *self._variables}
        names = [name for name in self._factors if name in self._of_products and name not in alone]
        lasting = constant_within(self._filed.select(*dict.fromkeys(["product", *names])), "product")
        return [name for name in names if name in lasting and name not in self.dataset.aliases("product")]

    @cached_property
    def _prices(self) -> set[str]:
        return self.dataset.aliases("price")

    @cached_property
    def _filed(self) -> pl.DataFrame:
        """The columns that the model reads, on the products' rows of one occasion for each shelf."""
        dataset, sample = self.dataset, self.dataset.estimation_sample
        choice_sets = dataset.choice_sets(np.sort(sample[np.unique(dataset.shelf_of[sample], return_index=True)[1]]))
        columns = dependencies_of([*self._factors, *self._always], dataset.variables).columns
        return choice_sets.raw({*columns, PERSON, INSIDE, "product"}).filter(INSIDE)

    @cached_property
    def _of_people(self) -> set[str]:
        off_the_shelf = {*self._filed.columns} - {*self.dataset.shelves.columns, OCCASION}
        return {*off_the_shelf, *self._personal} - self._of_products

    @cached_property
    def _personal(self) -> list[str]:
        return constant_within(self._filed, PERSON) if "person" in self.dataset.origins else []

    @cached_property
    def _of_products(self) -> set[str]:
        """The columns that tell products apart. With one product a choice set, those that differ between sets."""
        rows, dataset = self._filed, self.dataset
        steady = self._personal if rows[OCCASION].is_unique().all() else constant_within(rows, OCCASION)
        known = {*self._prices, *dataset.of_products}
        return {name for name in rows.columns if name in dataset.shelves and (name in known or name not in steady)}
