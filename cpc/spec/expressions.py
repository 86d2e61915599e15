"""Where a spec holds expressions."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from cpc.errors import Key, SpecError
from cpc.spec.schema import Spec
from cpc.spec.syntax import Node, tree_of

_KEYS = """
    variables.*
    datasets.*.variables.*  datasets.*.where  datasets.*.holdout  datasets.*.volume
    datasets.*.infer.columns.*  datasets.*.usage.spend
    incidence.quantity  incidence.rate  incidence.category_price
    scenarios.*.drop  scenarios.*.set.*.*
    pricing.products  pricing.cost  pricing.below.products  pricing.set.*  pricing.rivals.*
    pricing.products.*  pricing.products.*.products  pricing.products.*.cost  pricing.products.*.below.products
    line.where.*  line.assortment.products
    promotions.products  promotions.cost  promotions.regular_price  promotions.set.*
"""


def expressions_of(spec: Spec, *under: str | int) -> Iterator[tuple[Key, str, Node]]:
    """Yield the key, text and tree of each expression under a key. One that cannot be read is refused where used."""
    for pattern in _KEYS.split():
        for key, text in _texts_at(spec, pattern.split("."), ()):
            if key[: len(under)] == under:
                try:
                    yield key, text, tree_of(text)
                except SpecError:
                    continue


def _texts_at(value: Any, path: list[str], key: Key) -> Iterator[tuple[Key, str]]:
    if not path:
        yield from [(key, value)] if isinstance(value, str) else ()
    elif isinstance(value, BaseModel | dict | tuple):
        for name, item in enumerate(value) if isinstance(value, tuple) else dict(value).items():
            if path[0] in ("*", name):
                yield from _texts_at(item, path[1:], (*key, name))
