"""The names that a spec mentions, whose spelling files then follow."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from cpc.spec.datasets import ROLES, DatasetSpec, Last
from cpc.spec.rules import sides_of
from cpc.spec.schema import QUESTIONS, Spec

_NOT_NAMES = {
    "layout",
    "choices",
    "shelf",
    "trips",
    "design",
    "promotions",
    "people",
    "stores",
    "read",
    "rules",
    "periods",
    "week_starts",
}
_KEYS_ARE_NAMES = {"base", "random", "covariates", "varying", "levels", "set", "add", "attributes", "where", "columns"}
_LITERAL = r"'((?:[^']|'')*)'"
_NAME = r'(?:"([^"]+)"|([^\W\d]\w*))'
_ORDERED = re.compile(rf"{_NAME}\s*[<>]=?\s*{_NAME}")
# Text such as '10-21-300' may be a code, so outside ISO form only a before or after shows that a date is meant.
_DAYS = {
    r"[<>=!]+|(?:not\s+)?(?:between|in\s*\()": r"(?:date\s*)?'\d{4}-\d\d-\d\d(?:[ T][^']*)?'",
    r"[<>]=?|(?:not\s+)?between": r"(?:date\s*)?'\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[^']*'",
}
_AGAINST_A_DAY = re.compile(
    "|".join(rf"{_NAME}\s*(?:{sign})\s*{day}|{day}\s*(?:{sign})\s*{_NAME}" for sign, day in _DAYS.items()),
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Mentions:
    columns: tuple[str, ...]
    """Whatever could be a column: those that the dataset maps first, then the model's, then the rest."""
    modelled: frozenset[str]
    """Those of the model and the dataset, which a fit depends on."""
    terms: frozenset[str]
    """Those that the utility reads as they are."""
    levels: frozenset[str]
    """Those named by the model or the dataset, for no column in particular."""
    levelled: frozenset[str]
    """Columns whose values are named as levels."""
    dated: frozenset[str]
    """Columns that an expression compares with a date."""
    ordered: frozenset[str]
    """Columns that an expression sets before or after one another."""
    covariates: frozenset[str]
    bases: Mapping[str, str]
    alike: tuple[tuple[str, str], ...]
    """Pairs of columns that hold the same levels."""

    @classmethod
    def of(cls, spec: Spec, name: str) -> Self:
        dataset = spec.datasets[name]
        plain: dict[str, Any] = {"mode": "json", "by_alias": True, "exclude_defaults": True}
        model = list(_texts(spec.model_dump(exclude={"datasets", "estimation", *QUESTIONS}, **plain)))
        model += _texts(dataset.model_dump(exclude=_NOT_NAMES, **plain))
        questions = list(_texts(spec.model_dump(include=set(QUESTIONS), **plain)))
        mapped = [column for role in ROLES if (column := dataset.column_of(role))]
        modelled = [*mapped, *_varying(dataset), *(word for text in model for word in _words(text))]
        usual = ("product", "store", "person", "version", "regular_price", "display", "feature")
        indexed = [found for text in model for found in re.findall(r"([^\s:,(\[\]]+)\[([^\]]+)\]", text)]
        named = [*spec.base.values(), *(level for _, level in indexed), *_products(dataset)]
        named += [level.replace("''", "'") for text in model for level in re.findall(_LITERAL, text)]
        named += [product for nest in (spec.rule.nested or {}).values() for product in nest]
        lasts = [rule for *_, rule in spec.variables_of(name) if isinstance(rule, Last)]
        return cls(
            columns=tuple(dict.fromkeys([*modelled, *(word for text in questions for word in _words(text)), *usual])),
            modelled=frozenset(modelled),
            terms=frozenset(side for term in spec.utility for side in sides_of(term)),
            levels=frozenset([*named, *([dataset.outside] if isinstance(dataset.outside, str) else ())]),
            levelled=frozenset(c for c, level in [*spec.base.items(), *indexed] if level not in ("true", "false")),
            dated=frozenset("".join(found) for text in (*model, *questions) for found in _AGAINST_A_DAY.findall(text)),
            ordered=frozenset(
                n for text in (*model, *questions) for found in _ORDERED.findall(text) for n in found if n
            ),
            covariates=frozenset(_texts(spec.model_dump(include={"covariates"}, **plain))),
            bases=spec.base,
            alike=tuple((rule.last, rule.initial) for rule in lasts if rule.initial),
        )


def _texts(value: Any, keys_too: bool = False) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item, keys_too)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from [key] if keys_too or "[" in key else ()
            yield from _texts(item, key in _KEYS_ARE_NAMES)


def _words(text: str) -> list[str]:
    bare = re.sub(rf"{_LITERAL}|\[[^\]]*\]", " ", text)
    return [text, *map(str.strip, bare.split(":")), *re.findall(r'"([^"]+)"', bare), *re.findall(r"[^\W\d]\w*", bare)]


def _products(dataset: DatasetSpec) -> list[str]:
    listed = dataset.products
    return [*listed, *listed.values()] if isinstance(listed, dict) else [*listed] if isinstance(listed, tuple) else []


def _varying(dataset: DatasetSpec) -> list[str]:
    patterns = [rule for rule in dataset.varying.values() if isinstance(rule, str)]
    return [pattern.replace("{product}", product) for pattern in patterns for product in _products(dataset)]
