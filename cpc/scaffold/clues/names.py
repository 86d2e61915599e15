"""Names as hints. They order the readings that the values allow, and never make one."""

import re
from collections.abc import Iterable
from functools import lru_cache

from cpc.data.doubts.column_names import named_like
from cpc.data.readers.context import stem

NAMED = 4.0
"""The evidence of a telling name. Half of it is a name with a telling word; the values alone give 1 to 3."""
FAR = 3.0
"""A reading with this much less evidence than another is no substitute for it, even if that one fails."""

_WORDS = {
    "choice": "choice chosen choose chose selected selection response answer picked pick y best most depvar decision",
    "rank": "rank ranking ranked",
    "worst": "worst least w",
    "buy": "buy purchase none dual",
    "units": "units quantity qty chips points allocation sold count",
    "available": "available avail availability av offered",
    "price": "price prices prix preis precio prezzo cost costs fare fee rent tariff",
    "margin": "wholesale margin profit cogs",
    "total": "total sales amount spend value revenue paid",
    "version": "version vers ver block",
    "person": "person household hh respondent resp customer panelist subject individual indiv participant user",
    "occasion": "task scenario question set case situation chid obs trip basket",
    "product": "product alternative alt concept option profile item sku brand mode",
}
_SHORT_PRICES = ("p", "pr", "pf", "co", "tc", "ic")
_NONE = re.compile(r"(?i)none\b.*|neither\b.*|no[ _.-]?(choice|buy|purchase)|opt[ _.-]?out|outside|nothing")


def words(name: str) -> list[str]:
    """Split a name at marks, digits and capitals: `opCost_2` is op, cost and 2."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+", _bare(name))]


def _bare(name: str) -> str:
    return re.sub(r"\{\w+\}", " ", name)


@lru_cache(maxsize=1 << 14)
def hint(role: str, name: str) -> float:
    """Return the evidence that a name gives for a role: `NAMED`, half of that, or 0."""
    own, usual = [word for word in words(name) if not word.isdigit()], _WORDS[role].split()
    if len(own) == 1 and own[0] in usual:
        return NAMED
    return NAMED / 2 * any(word in usual for word in own)


def named(role: str, columns: Iterable[str]) -> list[str]:
    """Return the columns whose names suggest an id's role, the likeliest first."""
    columns = list(columns)
    usual = named_like(role, columns) if role != "version" else []
    also = [name for name in columns if stem(name) in _WORDS.get(role, "").split()]
    partly = [name for name in columns if role == "version" and hint(role, name)]
    return sorted(dict.fromkeys([*usual, *also, *partly]), key=lambda name: name.lower() == "id")


def price_among(columns: Iterable[str]) -> str | None:
    """Return the likeliest price. `price` beats `cost`, which beats `opCost`, `vcost` and then `tc`."""

    def likeness(name: str) -> float:
        within = re.search(r"(?i)price|cost", name) is not None
        return hint("price", name) + within / 2 + ("price" in words(name)) * 3 + (name.lower() in _SHORT_PRICES) / 4

    return max((name for name in columns if likeness(name)), key=likeness, default=None)


def means_none(label: str) -> bool:
    """Tell whether a label is one for choosing nothing, such as `None of these`."""
    return _NONE.fullmatch(label) is not None


def are_places(labels: Iterable[str]) -> bool:
    """Tell whether labels only count the products, as 1, 2, 3 or `Option A`, `Option B` do."""
    found = [re.fullmatch(r"(.*?)(\d+|(?<![A-Za-z])[A-Za-z])", label) for label in labels if not means_none(label)]
    return all(found) and len({own[1] for own in found if own}) <= 1
