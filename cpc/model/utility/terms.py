"""The utility's terms and coefficients, and how choice sets become arrays under them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cpc.arrays import Bools, Floats, Ints
from cpc.data.casts import as_labels, as_numbers, codes
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import KIND, LIKE, OCCASION, RULE_DATA, WEIGHT
from cpc.data.dataset import Dataset
from cpc.data.variables import dependencies_of
from cpc.errors import InputError, Key, SpecError, listing, suggest
from cpc.model.rules.columns import RuleColumns
from cpc.model.state.experience.history import exposure_of
from cpc.model.state.experience.utility import ExperienceUtility
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.gaps import Exemption, report_gaps, without_gaps
from cpc.model.utility.shelved import Shelved, is_of_shelves, shelved_for
from cpc.model.utility.smoothed_terms import SmoothedTerms, estimated_loyalties, is_estimated

INSIDE_TERM = "inside"


class UnseenLevelError(InputError):
    """A product has a level that the fit has no coefficient for."""


@dataclass(frozen=True)
class Levels:
    """The levels that a column had in the estimation sample, and the one that has no coefficient, if any."""

    names: tuple[str, ...]
    base: str | None


@dataclass(frozen=True)
class Factor:
    """One side of `a:b`. Numeric if it has no levels; otherwise these are the levels that have a coefficient."""

    name: str
    levels: tuple[str, ...] | None = None
    exemption: Exemption | None = None
    """The products to which it does not apply."""

    @property
    def coefficients(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}[{level}]" for level in self.levels]


@dataclass(frozen=True)
class Term:
    """One entry of `utility`: a column, or a product of columns."""

    name: str
    factors: tuple[Factor, ...]
    is_control: bool = False
    """Whether it is a first stage's residual or an initial share, which is no attribute of a product."""

    @property
    def coefficients(self) -> list[str]:
        return [":".join(names) for names in product(*(factor.coefficients for factor in self.factors))]

    @cached_property
    def inputs(self) -> frozenset[str]:
        return frozenset(factor.name for factor in self.factors) - {INSIDE_TERM}

    @property
    def reads(self) -> frozenset[str]:
        """Its inputs, and the columns that say where they do not apply."""
        return self.inputs | {factor.exemption.column for factor in self.factors if factor.exemption}

    def occurs_in(self, dataset: Dataset) -> bool:
        return self.inputs.issubset(dataset.names)

    def recalled(self, dataset: Dataset) -> tuple[str, ...]:
        """The factors that depend on an estimated smoothing constant."""
        if not any(map(is_estimated, dataset.variables)) or not self.occurs_in(dataset):
            return ()
        return tuple(factor.name for factor in self.factors if estimated_loyalties([factor.name], dataset.variables))


@dataclass(frozen=True)
class Utility:
    """The terms of a linear utility, which turn choice sets into arrays."""

    terms: tuple[Term, ...]
    levels: Mapping[str, Levels]
    smoothed: tuple[str, ...] = ()
    """The loyalties whose smoothing constants are estimated. Those stand after the coefficients."""
    rule_columns: RuleColumns | None = None
    experienced: tuple[str, ...] | None = None
    """The attributes of `experience`, whose parameters stand after the smoothing constants."""

    @cached_property
    def coefficients(self) -> list[str]:
        return [name for term in self.terms for name in term.coefficients]

    @property
    def listed(self) -> list[Term]:
        """The terms of the spec's `utility`, without the controls. They come first."""
        return [term for term in self.terms if not term.is_control]

    @cached_property
    def spans(self) -> dict[str, range]:
        """The coefficients of each term."""
        ends = np.cumsum([len(term.coefficients) for term in self.terms])
        return {t.name: range(end - len(t.coefficients), end) for t, end in zip(self.terms, ends, strict=True)}

    @property
    def columns(self) -> list[str]:
        """The columns and variables that the model reads."""
        names = [factor.name for term in self.terms for factor in term.factors if factor.name != INSIDE_TERM]
        return list(dict.fromkeys([*names, *self.beside_terms]))

    @property
    def beside_terms(self) -> list[str]:
        """Those that act through the choice rule or through experience."""
        return [*(self.rule_columns.columns if self.rule_columns else ()), *(self.experienced or ())]

    def report_gaps(self, dataset: Dataset) -> None:
        """Add to the dataset's notes which empty cells are passed over."""
        factors = [factor for term in self.listed if term.occurs_in(dataset) for factor in term.factors]
        for name in dict.fromkeys(factor.name for factor in factors if factor.name != INSIDE_TERM):
            report_gaps(name, next((f.exemption for f in factors if f.name == name and f.exemption), None), dataset)

    def lacking_in(self, dataset: Dataset) -> list[str]:
        """The terms, and the choice rule's columns, that are zero there."""
        marked = [name for name in self.rule_columns.columns if name not in dataset.names] if self.rule_columns else []
        return list(dict.fromkeys([*(term.name for term in self.terms if not term.occurs_in(dataset)), *marked]))

    def slots(self, dataset: Dataset) -> list[Term]:
        """The terms in the order of the arrays' columns: those that follow an estimated smoothing come last."""
        return sorted(self.terms, key=lambda term: bool(term.recalled(dataset)))

    def select(self, name: str, key: Key) -> range:
        """The coefficients that a term, or a single level such as brand[Fage], stands for."""
        if name in self.spans:
            return self.spans[name]
        if name in self.coefficients:
            return range(self.coefficients.index(name), self.coefficients.index(name) + 1)
        if any(name == f"{column}[{levels.base}]" for column, levels in self.levels.items()):
            raise SpecError(key, f"'{name}' is the base level, which has no coefficient. Choose another `base`.")
        raise SpecError(key, f"'{name}' is not a term of `utility`. {suggest(name, [*self.spans, *self.coefficients])}")

    def encode(
        self, choice_sets: ChoiceSets, people: Ints | None = None, *, skip_unseen: bool = False, with_units: bool = True
    ) -> ChoiceArrays:
        """The arrays for these choice sets, aligned with `people`, who need not all have an occasion."""
        choices, unseen = self._encoded(choice_sets, people, skip_unseen=skip_unseen, with_units=with_units)
        return choices.keeping(~unseen) if unseen.any() else choices

    def encode_answers(
        self, choice_sets: ChoiceSets, people: Ints | None = None, *, skip_unseen: bool = False
    ) -> ChoiceArrays:
        """The arrays for a likelihood, in which a task with several answers is an occasion for each of its stages."""
        if (stages := choice_sets.stages) is None:
            return self.encode(choice_sets, people, skip_unseen=skip_unseen)
        choices, unseen = self._encoded(choice_sets, people, skip_unseen=skip_unseen, with_units=True)
        choices = choices.in_stages(stages, choice_sets.occasions)
        return choices.keeping(~unseen[stages.rows]) if unseen.any() else choices

    def _encoded(
        self, choice_sets: ChoiceSets, people: Ints | None, *, skip_unseen: bool, with_units: bool
    ) -> tuple[ChoiceArrays, Bools]:
        """With all rows, and which of them have a level that the fit never saw."""
        dataset = choice_sets.dataset
        people = choice_sets.people if people is None else people
        person_start = np.append(
            np.searchsorted(dataset.person_of[choice_sets.occasions], people), len(choice_sets.occasions)
        )
        units = np.array(choice_sets.units) if with_units else np.zeros(choice_sets.size)
        if dataset.people[WEIGHT].has_nulls():
            units *= choice_sets.per_row(WEIGHT)
        column, value, unseen = self._design(choice_sets, skip_unseen)
        choices = ChoiceArrays(person_start, choice_sets.starts, column, value, units)
        smoothed_terms, rule_columns = (
            self._smoothed_terms(dataset),
            {RULE_DATA: self.rule_columns.of(choice_sets)} if self.rule_columns else {},
        )
        choices = replace(
            choices,
            extras={**(smoothed_terms.needs(choice_sets) if smoothed_terms else {}), **rule_columns},
            smoothed_terms=smoothed_terms,
        )
        if (attractions := self.attractions(dataset)) and (exposure := exposure_of(dataset)):
            rows = {
                OCCASION: choice_sets.occasion_of.astype(np.uint32),
                KIND: exposure.kind_of[choice_sets.shelf_rows],
            }
            choices = replace(choices, extras={**choices.extras, **rows}, attractions=attractions)
        return choices, unseen

    def encode_to_fit(self, choice_sets: ChoiceSets) -> ChoiceArrays:
        """The same, but free to leave out what the likelihood does not need."""
        return self.encode_answers(choice_sets)

    def reencode(self, choices: ChoiceArrays, choice_sets: ChoiceSets, column: str) -> ChoiceArrays:
        """The same arrays after `column` has changed in the choice sets."""
        lines = np.arange(len(choices.units)) if choices.unique_row is None else choices.unique_row
        choices = replace(
            choices, column=choices.column.take(lines, axis=0), value=choices.value.take(lines, axis=0), unique_row=None
        )
        changed = self.terms_using(column, choice_sets.dataset)
        self._fill(choices.column, choices.value, choice_sets, changed, skip_unseen=False)
        extras = dict(choices.extras)
        if choices.smoothed_terms and choice_sets.dataset.depends_on(choices.smoothed_terms.factors, column):
            extras |= choices.smoothed_terms.needs(choice_sets)
        if self.rule_columns and choice_sets.dataset.depends_on(self.rule_columns.columns, column):
            extras[RULE_DATA] = self.rule_columns.of(choice_sets)
        return replace(choices, extras=extras)

    def attractions(self, dataset: Dataset) -> ExperienceUtility | None:
        if self.experienced is None or (exposure := exposure_of(dataset)) is None:
            return None
        return ExperienceUtility(exposure.history, len(self.coefficients) + len(self.smoothed))

    def compares_alternatives(self, dataset: Dataset) -> bool:
        return dependencies_of(self.columns, dataset.variables).compares_alternatives

    def terms_using(self, column: str, dataset: Dataset) -> list[Term]:
        if (key := (self.terms, column)) not in dataset.memo:  # A search for prices asks at every one.
            dataset.memo[key] = [t for t in self.terms if t.occurs_in(dataset) and dataset.depends_on(t.inputs, column)]
        return [*dataset.memo[key]]

    def _smoothed_terms(self, dataset: Dataset) -> SmoothedTerms | None:
        terms = [names for term in self.slots(dataset) if (names := term.recalled(dataset))]
        factors = {name: dependencies_of([name], dataset.variables) for names in terms for name in names}
        places = {name: k for k, name in enumerate(self.smoothed, len(self.coefficients))}
        return SmoothedTerms(factors, terms, places) if terms else None

    def _design(self, choice_sets: ChoiceSets, skip_unseen: bool) -> tuple[NDArray[np.int32], Floats, Bools]:
        """Each row's columns and values, and whether it has a level that the fit never saw."""
        value: Floats
        shelved, rows = (
            shelved_for(choice_sets, (self.terms, *self.levels.items()), self._shelved),
            choice_sets.shelf_rows,
        )
        if shelved is None or (not skip_unseen and shelved.unseen[rows].any()):
            column, value = np.zeros(shape := (len(rows), len(self.terms)), np.int32), np.zeros(shape)
            return column, value, self._fill(column, value, choice_sets, self.terms, skip_unseen)
        replaced, variables = {values.name for values in choice_sets.replaced}, choice_sets.dataset.variables
        edited = [term for term in self.terms if replaced & dependencies_of(term.reads, variables).columns]
        if any(factor.levels for term in edited for factor in term.factors):  # Its unseen levels may be others now.
            shelved = replace(shelved, terms=frozenset(), unseen=np.zeros_like(shelved.unseen))
        rest = [term for term in self.terms if term.name not in shelved.terms or term in edited]
        column, value = shelved.column.take(rows, axis=0), shelved.value.take(rows, axis=0)
        return column, value, shelved.unseen[rows] | self._fill(column, value, choice_sets, rest, skip_unseen)

    def _shelved(self, rows: ChoiceSets) -> Shelved:
        column, value = np.zeros(shape := (rows.size, len(self.terms)), np.int32), np.zeros(shape)
        unseen, filled = np.zeros(rows.size, bool), set()
        for term in (term for term in self.terms if is_of_shelves(term.reads, rows.dataset)):
            with suppress(InputError):  # Whether a bad row matters depends on who meets it.
                unseen |= self._fill(column, value, rows, [term], skip_unseen=True)
                filled.add(term.name)
        return Shelved(column, value, unseen, frozenset(filled))

    def _fill(
        self, columns: NDArray, amounts: Floats, choice_sets: ChoiceSets, terms: Iterable[Term], skip_unseen: bool
    ) -> Bools:
        terms = [term for term in terms if term.coefficients and term.occurs_in(choice_sets.dataset)]
        unseen, slots = np.zeros(choice_sets.size, bool), self.slots(choice_sets.dataset)
        frame = choice_sets.columns({name for term in terms for name in term.inputs}) if terms else pl.DataFrame()
        for term in terms:
            column, value = np.zeros(choice_sets.size, np.int64), choice_sets.inside.astype(float)
            # An empty cell counts as 1 at first, to show on which rows the other factors leave it a part.
            empty = {}
            for factor in (factor for factor in term.factors if factor.name != INSIDE_TERM):
                values, exempt = (
                    frame[factor.name],
                    factor.exemption.rows(choice_sets) if factor.exemption else np.False_,
                )
                if factor.levels is not None:
                    empty[factor.name] = gaps = values.is_null().to_numpy() & ~exempt
                    level, unknown = self._level(factor, values, choice_sets, ~gaps & ~exempt, skip_unseen)
                    column, value = column * len(factor.levels) + np.maximum(level, 0), value * ((level >= 0) | gaps)
                    unseen |= unknown
                    continue
                numbers = values.cast(pl.Float64, strict=False).to_numpy()
                empty[factor.name] = gaps = (absent := ~np.isfinite(numbers)) & ~exempt
                if factor.name not in term.recalled(choice_sets.dataset):
                    value = value * np.where(gaps | ~choice_sets.inside, 1.0, np.where(absent, 0.0, numbers))
                elif (absent & choice_sets.inside).any():
                    refuse_empty(as_numbers(values), choice_sets)
            value = without_gaps(value, empty, frame, choice_sets)
            slot = slots.index(term)
            columns[:, slot], amounts[:, slot] = self.spans[term.name].start + column, value
        return unseen

    def _level(
        self, factor: Factor, values: pl.Series, choice_sets: ChoiceSets, filled: Bools, skip_unseen: bool
    ) -> tuple[Ints, Bools]:
        """Each `filled` row's position among the factor's coefficients, or -1, and those of an unseen level."""
        assert factor.levels is not None
        others = [name for name in self.levels[factor.name].names if name not in factor.levels]
        labels = as_labels(values)
        found, is_product = codes(labels, known := [*factor.levels, *others]), _is_product(factor, choice_sets.dataset)
        if is_product and (found.is_null().to_numpy() & choice_sets.inside).any():
            found = found.fill_null(codes(choice_sets.as_filed(LIKE), known))  # A new product borrows the constant.
        level = found.fill_null(-1).to_numpy()
        unseen = (level < 0) & choice_sets.inside & filled
        if unseen.any() and not skip_unseen:
            names = (f"{factor.name}[{name}]" for name in labels.filter(unseen).unique().sort())
            hint = " (a new product takes the constant of an old one through `like`)" * is_product
            raise UnseenLevelError(f"the fit never saw {listing(names, 5)}{hint}")
        return np.where(filled & (level < len(factor.levels)), level, -1), unseen


def _is_product(factor: Factor, dataset: Dataset) -> bool:
    return factor.name in dataset.aliases("product") and all(own.name != factor.name for own in dataset.variables)


def refuse_empty(values: pl.Series, choice_sets: ChoiceSets) -> None:
    empty = values.is_null().to_numpy() & choice_sets.inside
    if empty.any():
        raise choice_sets.dataset.empty_value(values.name, choice_sets.row(int(empty.argmax())))
