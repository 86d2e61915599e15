"""The spec's `utility` and `base`, settled against the estimation sample."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from math import prod

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, sum_by
from cpc.data.casts import as_labels, as_numbers, in_natural_order, sums_within
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import OCCASION
from cpc.data.dataset import Dataset
from cpc.errors import InputError, Key, SpecError, not_in_fitted, suggest
from cpc.model.utility.gaps import Exemption, absorbs, find_exemption
from cpc.model.utility.shelved import is_of_shelves
from cpc.model.utility.smoothed_terms import estimated_loyalties
from cpc.model.utility.terms import INSIDE_TERM, Factor, Levels, Term, Utility, refuse_empty
from cpc.spec.rules import sides_of
from cpc.spec.schema import Spec

_MOST_COEFFICIENTS = 2_000
_LIKE_A_NUMBER = r"^[-+(]?\s*[$€£¥]?\s*-?\d[\d.,' \u00a0\u202f]*\s*[$€£¥%)]?$"

_Rows = tuple[list[str], ChoiceSets, Ints, Callable[..., Floats]]
"""Some columns, choice sets to read them on, how many fitted rows each row stands for, and a way to get its units."""


@dataclass
class _Seen:
    """What one dataset's estimation sample shows of a column."""

    dataset: Dataset
    is_text: bool = False
    has_gaps: bool = False
    has_values: bool = False
    is_flag: bool = True
    varies: bool = False
    """Between the alternatives of some choice set."""
    rows: Counter[str] = field(default_factory=Counter)
    """For each level, if it has levels."""
    units: Counter[str] = field(default_factory=Counter)


def resolve_utility(spec: Spec, fitted: Sequence[Dataset]) -> Utility:
    """Learn which terms have levels, and which of those levels get a coefficient."""
    known = list(dict.fromkeys([INSIDE_TERM, *(name for dataset in fitted for name in dataset.names)]))
    sides = {name: _sides(name, known, ("utility", index)) for index, name in enumerate(spec.utility)}
    for index, name in enumerate(spec.utility):
        if name in spec.utility[:index]:
            raise SpecError(("utility", index), f"'{name}' is listed twice. Keep one.")
        if not any(set(sides[name]) <= {INSIDE_TERM, *dataset.names} for dataset in fitted):
            raise SpecError(("utility", index), f"no fitted dataset has all parts of '{name}'. Remove the term.")
    columns = list(dict.fromkeys(side for names in sides.values() for side in names if side != INSIDE_TERM))
    for name in spec.base.keys() - set(known):
        raise SpecError(("base", name), f"there is no such column. {suggest(name, known)}")
    surveys = [_survey(dataset, [name for name in columns if name in dataset.names], spec) for dataset in fitted]
    seen = {name: [survey[name] for survey in surveys if name in survey] for name in columns}
    levels = {name: found for name in columns if (found := _levels(name, spec, seen[name]))}
    terms = tuple(Term(name, _factors(names, sides, levels, seen)) for name, names in sides.items())
    for name in (name for name in columns if any(part.has_gaps for part in seen[name])):
        constants = [own for own in columns if own in sides and (own in levels or all(p.is_flag for p in seen[own]))]
        terms = _with_exemption(terms, name, find_exemption(name, constants, fitted), sides)
    _refuse_too_many(terms)
    used = (estimated_loyalties(term.recalled(dataset), dataset.variables) for term in terms for dataset in fitted)
    return Utility(terms, levels, tuple(dict.fromkeys(name for names in used for name in names)))


def _with_exemption(
    terms: tuple[Term, ...], name: str, exemption: Exemption | None, sides: dict[str, tuple[str, ...]]
) -> tuple[Term, ...]:
    """Exempt a column in those of its terms whose part another term can take."""

    def exempted(term: Term) -> Term:
        return replace(
            term, factors=tuple(replace(f, exemption=exemption) if f.name == name else f for f in term.factors)
        )

    return tuple(exempted(t) if exemption and absorbs(sides[t.name], name, exemption, sides) else t for t in terms)


def _sides(term: str, known: list[str], key: Key) -> tuple[str, ...]:
    names = (term,) if term in known else sides_of(term)
    for name in names:
        if name not in known:
            raise not_in_fitted(key, [name], known)
    return names


def _survey(dataset: Dataset, names: list[str], spec: Spec) -> dict[str, _Seen]:
    survey = {name: _Seen(dataset) for name in names}
    for own, choice_sets, met, units in _fitted_rows(dataset, names):
        frame = choice_sets.columns(own)
        for name in own:
            values, seen = frame[name], survey[name]
            filled = choice_sets.inside & values.is_not_null().to_numpy()
            seen.has_gaps |= bool((filled != choice_sets.inside).any())
            seen.has_values |= bool(filled.any())
            if values.dtype.is_temporal() or values.dtype.is_nested():
                raise SpecError(("utility",), f"'{name}' is neither numbers nor text. Make a variable of it that is.")
            if estimated_loyalties([name], dataset.variables) and (name in spec.base or not values.dtype.is_float()):
                raise SpecError(
                    ("utility",),
                    f"'{name}' moves in jumps with a loyalty, so the smoothing cannot be estimated through it. "
                    "Give that loyalty a `smoothing`.",
                )
            seen.is_text = values.dtype == pl.String
            if seen.is_text or name in spec.base:
                rows = pl.DataFrame({"level": as_labels(values), "met": met, "units": units()}).filter(filled)
                seen.rows.update(dict(rows.group_by("level").agg(pl.col("met").sum()).iter_rows()))
                bought = rows.filter(pl.col("units") > 0).drop("met")
                seen.units.update(dict(sums_within(bought, ["level"], ["units"]).iter_rows()))
            elif not seen.varies:
                varies = pl.col(name).ne_missing(pl.col(name).first().over(OCCASION)).any()
                seen.varies = frame.filter(choice_sets.inside).select(varies).item()
            seen.is_flag = seen.is_flag and not seen.is_text and as_numbers(values).is_in([0.0, 1.0]).all()
    for name in (name for name, seen in survey.items() if not seen.has_values):
        for choice_sets in dataset.fitted_batches():
            refuse_empty(choice_sets.columns([name])[name], choice_sets)
    return survey


def _fitted_rows(dataset: Dataset, names: list[str]) -> Iterator[_Rows]:
    """Batches of the fitted rows. For the columns that a shelf row decides, each shelf comes only once."""
    shelved = [name for name in names if is_of_shelves([name], dataset)]
    if shelved:
        occasions = dataset.estimation_sample
        _, firsts, visits = np.unique(dataset.shelf_of[occasions], return_index=True, return_counts=True)
        met, height = np.zeros(len(dataset.shelf_sizes), np.int64), dataset.shelves.height
        met[dataset.shelf_of[occasions[firsts]]] = visits

        @cache
        def sold() -> Floats:
            return sum(
                (sum_by(own.shelf_rows, own.units, height) for own in dataset.fitted_batches()), np.zeros(height)
            )

        for own in dataset.batches(np.sort(occasions[firsts])):
            yield shelved, own, met[dataset.shelf_of[own.occasion_of]], lambda rows=own.shelf_rows: sold()[rows]
    if others := [name for name in names if name not in shelved]:
        for own in dataset.fitted_batches():
            yield others, own, np.ones(own.size, np.int64), lambda own=own: own.units


def _levels(name: str, spec: Spec, seen: list[_Seen]) -> Levels | None:
    """The column's levels, or None if it is numeric."""
    if name not in spec.base:
        texts = [part for part in seen if part.is_text]
        if not texts:
            return None
        for part in texts:
            is_product, is_price = (name in part.dataset.aliases(role) for role in ("product", "price"))
            pattern, least = (r"\d", 1) if is_price else (_LIKE_A_NUMBER, 0.9 * part.rows.total())
            numeric = sum(count for level, count in part.rows.items() if re.search(pattern, level))
            if len(texts) < len(seen) or (numeric >= least and not is_product):
                raise _spoilt_numbers(name, part.dataset)
    bought = sum((part.units for part in seen), Counter())
    names = in_natural_order({level for part in seen for level in part.rows})
    base = spec.base.get(name)
    outsides = [part.dataset.outside for part in seen if name in part.dataset.aliases("product")]
    if base is None and outsides and all(outsides) and INSIDE_TERM not in spec.utility:
        return Levels(tuple(names), None)  # the outside good is the base of the product constants
    if base is not None and base not in names:
        if base in outsides:
            return Levels(tuple(names), None)
        raise SpecError(("base", name), f"the estimation sample has no level '{base}'. {suggest(base, names)}")
    return Levels(tuple(names), base or max(names, key=bought.__getitem__))


def _spoilt_numbers(name: str, dataset: Dataset) -> InputError:
    """A number column with a stray word or a currency sign must not turn into levels."""
    for choice_sets in dataset.fitted_batches():
        values = choice_sets.columns([name])[name]
        if (spoilt := (as_numbers(values).is_null() & values.is_not_null()).to_numpy() & choice_sets.inside).any():
            break
    index = int(np.argmax(spoilt if spoilt.any() else choice_sets.inside))
    origin = dataset.origins.get(name, dataset.choices_origin)
    return InputError(
        f"{origin.place(choice_sets.row(index))}: '{name}' looks numeric, but holds the text '{values[index]}'. "
        "Write plain numbers such as 1234.5 or, if its values are levels, name one of them under `base`."
    )


def _factors(
    names: tuple[str, ...], terms: dict[str, tuple[str, ...]], levels: dict[str, Levels], seen: dict[str, list[_Seen]]
) -> tuple[Factor, ...]:
    numeric = [name for name in names if name not in levels and name != INSIDE_TERM]
    # In `brand:price` without `price`, the base brand needs a slope of its own.
    keeps_base = (
        len(set(names) & levels.keys()) == 1
        and not any(set(other) - {INSIDE_TERM} == set(numeric) for other in terms.values())
        and any(part.varies for name in numeric for part in seen[name])
    )
    return tuple(
        Factor(name, tuple(level for level in levels[name].names if keeps_base or level != levels[name].base))
        if name in levels
        else Factor(name)
        for name in names
    )


def _refuse_too_many(terms: tuple[Term, ...]) -> None:
    sizes = [prod(1 if factor.levels is None else len(factor.levels) for factor in term.factors) for term in terms]
    if sum(sizes) > _MOST_COEFFICIENTS:
        index = int(np.argmax(sizes))
        raise SpecError(
            ("utility", index),
            f"'{terms[index].name}' makes {sizes[index]:,} coefficients, and a model may have {_MOST_COEFFICIENTS:,}. "
            "Group its levels with a variable.",
        )
    for index, size in enumerate(sizes):
        if size == 0:
            raise SpecError(
                ("utility", index),
                f"'{terms[index].name}' cannot be identified: it has one level in the estimation sample. Remove it.",
            )
