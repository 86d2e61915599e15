"""How the values of a column that says what was chosen correspond to the products' labels."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from string import ascii_lowercase

import polars as pl

from cpc.data.casts import as_labels, in_natural_order
from cpc.scaffold.clues.names import are_places, means_none

OTHER = "other"
"""The name of a product that is chosen but has no columns."""

_MOST_PRODUCTS, _MOST_SHUFFLED = 200, 4


@dataclass(frozen=True)
class Picks:
    labels: dict[str, str]
    """The label of the product that each value stands for."""
    evidence: float
    none: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    guessed: bool = False
    """Whether nothing but their order ties the values to the labels."""


def values_of(column: pl.Series) -> dict[str, float]:
    """Return each value's share of the rows, in natural order; nothing if there are too many to be products."""
    if column.n_unique() > _MOST_PRODUCTS or column.dtype.is_temporal():
        return {}
    counts = dict(as_labels(column).alias("value").drop_nulls().value_counts(normalize=True).iter_rows())
    return {value: counts[value] for value in in_natural_order(counts)}


def is_missing_code(value: str) -> bool:
    """Tell whether an answer is one that surveys write for none given: a negative number, or 99."""
    return re.fullmatch(r"-\d+|9+[89]", value) is not None


def matched(values: dict[str, float], labels: Sequence[str]) -> Picks | None:
    """Return the picks if the values are the labels or end in them, as `choice2` does, but for none and gaps."""
    if recounted := _recounted(values, labels):
        return recounted
    known = {label.lower(): label for label in labels}
    if are_places(labels):
        known = {_ending(label): label for label in labels} | known
    found = {value: known.get(value.lower()) or known.get(_ending(value)) for value in values}
    picks = {value: label for value, label in found.items() if label}
    rest = [value for value in values if value not in picks]
    skipped = [value for value in rest if is_missing_code(value) or (value == "0" and values[value] < 0.01)]
    none = [value for value in rest if value not in skipped]
    if not len(picks) == len(set(picks.values())) > max(1, len(labels) / 2) or len(none) > 1:
        return None
    if none and not (means_none(none[0]) or _ending(none[0]) in ("0", str(len(labels) + 1))):
        return None
    by_name = not any(value.isdigit() for value in picks)
    return Picks(picks, (3 if by_name else 2) - (len(none) + (len(picks) < len(labels))) / 2, none, skipped)


def _recounted(values: dict[str, float], labels: Sequence[str]) -> Picks | None:
    """Return the picks if values and labels count the same products differently: from 0, from 1 or from A."""
    codes, count = [value for value in values if not is_missing_code(value)], len(labels)
    ways = [[*map(str, range(count))], [*map(str, range(1, count + 1))], [*ascii_lowercase[:count]]]
    ordered = in_natural_order(labels)
    ours, theirs = [*map(_ending, codes)], [*map(_ending, ordered)]
    if len(codes) != count or ours == theirs or ours not in ways or theirs not in ways:
        return None
    return Picks(dict(zip(codes, ordered, strict=True)), 1.5, skipped=[*filter(is_missing_code, values)], guessed=True)


def _ending(text: str) -> str:
    found = re.search(r"(?<![-\d])\d+$|(?<![A-Za-z])[A-Za-z]$", text)
    return (str(int(found[0])) if found[0].isdigit() else found[0].lower()) if found else text.lower()


def assigned(values: dict[str, float], labels: Sequence[str]) -> Iterator[Picks]:
    """Yield the ways in which codes could stand for labels that are words, the order of the columns first.

    The last code may be a product without columns. Codes such as 0, 1, 10, 11 are two products in two kinds of row.
    """
    skipped = [value for value in values if is_missing_code(value)]
    if len(values) - len(skipped) > len(labels) and 0 < values.get("0", 0) < 0.01:
        skipped.append("0")
    codes = [value for value in values if value not in skipped]
    if are_places(labels) or not codes or not all(code.isdigit() for code in codes):
        return
    kinds = len(codes) == 2 * len(labels) and len({code[-1] for code in codes}) == len(labels)
    numbers = {code: int(code[-1] if kinds else code) for code in codes}
    first, count = min(numbers.values()), len(set(numbers.values()))
    if first > 1 or max(numbers.values()) != first + count - 1 or count - len(labels) not in (0, 1):
        return
    for order in permutations(labels) if count <= _MOST_SHUFFLED else [tuple(labels)]:
        picks = {code: (*order, OTHER)[number - first] for code, number in numbers.items()}
        evidence = 1 - (count - len(labels)) / 2 + (order == tuple(labels)) / 8
        yield Picks(picks, evidence, skipped=skipped, guessed=True)
