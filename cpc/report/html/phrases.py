"""Phrases that several of a report's findings use."""

import re
from typing import Any

from cpc.errors import listing
from cpc.report.terminal.style import covering, money

Finding = tuple[str, str]
"""A headline, and the sentences below it."""


def covers(result: dict[str, Any]) -> str:
    """Say what a decision's figures are summed over, and for which products. An older result does not record it."""
    if not (scope := result.get("scope")):
        return " Run the command again to see how many people, occasions and weeks that covers."
    products = list(dict.fromkeys(name for names in scope["products"].values() for name in names))
    return f" That covers {covering(scope)}. The decision is about {listing(products, 6)}."


def named(condition: str) -> str:
    """Name the products of a condition: `brand = 'Own'` is simply Own."""
    simple = re.fullmatch(r"""\s*(?:\w+|"[^"]+")\s*=\s*'([^']+)'\s*""", condition)
    return simple[1] if simple else f"the products with {condition}"


def interval(ends: Any, kind: str = "95% interval") -> str:
    return "" if not ends or ends[0] is None else f" ({kind} {money(ends[0])} to {money(ends[1])})"
