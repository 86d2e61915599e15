"""The names that a spec mentions, whose spelling files then follow."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from cpc.spec.datasets import ROLES, DatasetSpec, Last
from cpc.spec.expressions import expressions_of
from cpc.spec.frames import Frame
from cpc.spec.rules import sides_of
from cpc.spec.schema import QUESTIONS, Spec
from cpc.spec.syntax import ORDERS, Node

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
    "skipped",
    "dual_response",
}
_KEYS_ARE_NAMES = {
    "base",
    "random",
    "covariates",
    "varying",
    "levels",
    "set",
    "add",
    "attributes",
    "where",
    "columns",
    "instruments",
}
# Text such as '10-21-300' may be a code, so outside ISO form only a before or after shows that a date is meant.
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?")
_ANY_DAY = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}.*")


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
        model = list(_texts(spec.model_dump(exclude={"datasets", "estimation", "same_people", *QUESTIONS}, **plain)))
        frames = {key for key, value in dataset if isinstance(value, Frame)}
        model += _texts(dataset.model_dump(exclude=_NOT_NAMES | frames, **plain))
        questions = list(_texts(spec.model_dump(include=set(QUESTIONS) - {"markets"}, **plain)))
        questions += spec.estimation.cluster_by
        trees = {text: tree for _, text, tree in expressions_of(spec)}
        nodes = [node for text in (*model, *questions) if text in trees for node in trees[text].walk()]
        mapped = [column for role in ROLES if (column := dataset.column_of(role))]
        modelled = [*mapped, *_varying(dataset), *(word for text in model for word in _words(text, trees.get(text)))]
        usual = ("product", "store", "person", "version", "regular_price", "display", "feature")
        indexed = [found for text in model for found in re.findall(r"([^\s:,(\[\]]+)\[([^\]]+)\]", text)]
        named = [*spec.base.values(), *(level for _, level in indexed), *_products(dataset)]
        named += [level for text in model if text in trees for level in trees[text].texts]
        asked = [word for text in questions for word in _words(text, trees.get(text))]
        named += [product for nest in (spec.rule.nested or {}).values() for product in nest]
        lasts = [rule for *_, rule in spec.variables_of(name) if isinstance(rule, Last)]
        return cls(
            columns=tuple(dict.fromkeys([*modelled, *asked, *usual])),
            modelled=frozenset(modelled),
            terms=frozenset(side for term in spec.utility for side in sides_of(term)),
            levels=frozenset([*named, *([dataset.outside] if isinstance(dataset.outside, str) else ())]),
            levelled=frozenset(c for c, level in [*spec.base.items(), *indexed] if level not in ("true", "false")),
            dated=frozenset(column for node in nodes for column in _dated(node)),
            ordered=frozenset(column for node in nodes for column in _ordered(node)),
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


def _words(text: str, tree: Node | None) -> list[str]:
    """The columns of an expression, or whatever could be one in a name or a term such as `brand[Own]:price`."""
    if tree:
        return [text, *tree.columns]
    bare = re.sub(r"\[[^\]]*\]", " ", text)
    return [text, *map(str.strip, bare.split(":")), *re.findall(r'"([^"]+)"', bare), *re.findall(r"[^\W\d]\w*", bare)]


def _dated(node: Node) -> list[str]:
    """The column that a comparison sets against a date."""
    if node.op not in ("in", *ORDERS):
        return []
    form = _ISO_DAY if node.op == "in" else _ANY_DAY
    sides = [arg.args[0] if arg.op in ("cast", "date") and not arg.columns else arg for arg in node.args]
    has_day = any(side.op == "literal" and form.fullmatch(str(side.value)) for side in sides)
    return [side.value for side in sides if has_day and side.op == "column"]


def _ordered(node: Node) -> list[str]:
    """The columns that are set before or after one another, subtracted from one another, or taken apart as dates."""
    if node.op in ("extract", "strftime") or (node.op in (*ORDERS, "-") and all(map(_could_be_a_time, node.args))):
        return [name for arg in node.args for name in _times(arg)]
    return []


def _could_be_a_time(node: Node) -> bool:
    return any(part.op in ("column", "current_date", "date") or part.value == "date" for part in node.walk())


def _times(node: Node) -> list[str]:
    """The columns that would be dates if this value were one."""
    has_number = any(isinstance(part.value, int | float) for part in node.args)
    if node.op in ("+", "-", "greatest", "least", "min", "max", "coalesce") and not has_number:
        return [part.value for part in node.args if part.op == "column"]
    return [node.value] if node.op == "column" else []


def _products(dataset: DatasetSpec) -> list[str]:
    listed = dataset.products
    return [*listed, *listed.values()] if isinstance(listed, dict) else [*listed] if isinstance(listed, tuple) else []


def _varying(dataset: DatasetSpec) -> list[str]:
    patterns = [rule for rule in dataset.varying.values() if isinstance(rule, str)]
    return [pattern.replace("{product}", product) for pattern in patterns for product in _products(dataset)]
