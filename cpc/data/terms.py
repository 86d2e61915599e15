"""The spec's `utility` and `base`, settled against the estimation sample."""

from collections import Counter
from collections.abc import Sequence
from math import prod

import numpy as np
import polars as pl

from cpc.data.columns import OCCASION
from cpc.data.dataset import Offers
from cpc.data.utility import INSIDE_TERM, Factor, Levels, Term, Utility, refuse_empty
from cpc.data.values import as_labels, as_numbers, in_natural_order, sums_within
from cpc.errors import InputError, Key, SpecError, suggest
from cpc.spec.schema import Spec

_MOST_COEFFICIENTS = 2_000
_LIKE_A_NUMBER = r"^[-+(]?\s*[$€£¥]?\s*-?\d[\d.,' \u{a0}\u{202f}]*\s*[$€£¥%)]?$"


def settle_utility(spec: Spec, samples: Sequence[Offers]) -> Utility:
    """`samples` holds the fitted choice sets of each fitted dataset."""
    known = list(dict.fromkeys([INSIDE_TERM, *(name for offers in samples for name in offers.dataset.names)]))
    sides = {name: _sides(name, known, ("utility", index)) for index, name in enumerate(spec.utility)}
    for index, name in enumerate(spec.utility):
        if name in spec.utility[:index]:
            raise SpecError(("utility", index), f"'{name}' is listed twice. Keep one.")
        if not any(set(sides[name]) <= {INSIDE_TERM, *offers.dataset.names} for offers in samples):
            raise SpecError(("utility", index), f"no fitted dataset has all parts of '{name}'. Remove the term.")
    columns = list(dict.fromkeys(side for names in sides.values() for side in names if side != INSIDE_TERM))
    for name in spec.base.keys() - set(known):
        raise SpecError(("base", name), f"there is no such column. {suggest(name, known)}")
    levels = {name: found for name in columns if (found := _levels(name, spec, samples))}
    terms = tuple(Term(name, _factors(names, sides, levels, samples)) for name, names in sides.items())
    _refuse_too_many(terms)
    return Utility(terms, levels)


def _sides(term: str, known: list[str], key: Key) -> tuple[str, ...]:
    names = (term,) if term in known else tuple(side.strip() for side in term.split(":"))
    for name in names:
        if name not in known:
            raise SpecError(key, f"no fitted dataset has a column or variable '{name}'. {suggest(name, known)}")
    return names


def _levels(name: str, spec: Spec, samples: Sequence[Offers]) -> Levels | None:
    """The column's levels, or None if it is numeric."""
    columns = [(offers, offers.columns([name])[name]) for offers in samples if name in offers.dataset.names]
    texts = [(offers, values) for offers, values in columns if values.dtype == pl.String]
    for offers, values in columns:
        refuse_empty(values, offers)
        if values.dtype.is_temporal() or values.dtype.is_nested():
            raise SpecError(("utility",), f"'{name}' is neither numbers nor text. Make a variable of it that is.")
    if name not in spec.base:
        if not texts:
            return None
        for offers, values in texts:
            if name not in offers.dataset.twins("product"):
                _refuse_spoilt_numbers(values, offers, elsewhere_numeric=len(texts) < len(columns))
    bought: Counter[str] = Counter()
    for offers, values in columns:
        rows = pl.DataFrame({"level": as_labels(values), "units": offers.units}).filter(offers.inside)
        bought.update(dict(sums_within(rows, ["level"], ["units"]).iter_rows()))
    names = in_natural_order(bought)
    base = spec.base.get(name)
    outsides = [offers.dataset.outside for offers, _ in columns if name in offers.dataset.twins("product")]
    if base is None and outsides and all(outsides) and INSIDE_TERM not in spec.utility:
        return Levels(tuple(names), None)  # the outside good is the base of the product constants
    if base is not None and base not in names:
        if base in outsides:
            return Levels(tuple(names), None)
        raise SpecError(("base", name), f"the estimation sample has no level '{base}'. {suggest(base, names)}")
    return Levels(tuple(names), base or max(names, key=bought.__getitem__))


def _refuse_spoilt_numbers(values: pl.Series, offers: Offers, *, elsewhere_numeric: bool) -> None:
    """A number column with a stray word or a currency sign must not turn into levels."""
    if not elsewhere_numeric and values.drop_nulls().str.contains(_LIKE_A_NUMBER).mean() < 0.9:  # type: ignore[operator]
        return
    spoilt = (as_numbers(values).is_null() & values.is_not_null()).to_numpy() & offers.inside
    index = int(np.argmax(spoilt if spoilt.any() else offers.inside))
    origin = offers.dataset.origins.get(values.name, offers.dataset.choices_origin)
    raise InputError(
        f"{origin.place(offers.row(index))}: '{values.name}' looks numeric, but holds the text '{values[index]}'. "
        "Write plain numbers such as 1234.5 or, if its values are levels, name one of them under `base`."
    )


def _factors(
    names: tuple[str, ...], terms: dict[str, tuple[str, ...]], levels: dict[str, Levels], samples: Sequence[Offers]
) -> tuple[Factor, ...]:
    numeric = [name for name in names if name not in levels and name != INSIDE_TERM]
    # In `brand:price` without `price`, the base brand needs a slope of its own.
    keeps_base = (
        len(set(names) & levels.keys()) == 1
        and not any(set(other) - {INSIDE_TERM} == set(numeric) for other in terms.values())
        and any(_varies_within_occasions(name, samples) for name in numeric)
    )
    return tuple(
        Factor(name, tuple(level for level in levels[name].names if keeps_base or level != levels[name].base))
        if name in levels
        else Factor(name)
        for name in names
    )


def _varies_within_occasions(name: str, samples: Sequence[Offers]) -> bool:
    varies = (pl.col(name) != pl.col(name).first().over(OCCASION)).any()
    frames = (o.columns([name]).filter(o.inside) for o in samples if name in o.dataset.names)
    return any(frame.select(varies).item() for frame in frames)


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
