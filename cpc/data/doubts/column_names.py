"""What a column's name suggests that it holds."""

import re
from collections.abc import Iterable

from cpc.data.readers.context import stem

USUAL_NAMES = {
    "person": "person household hh respondent resp respnum customer cust panelist shopper member card loyaltycard "
    "subject id",
    "occasion": "occasion trip basket task receipt invoice transaction question choiceset set chid obs visit order",
    "product": "product sku upc item stock concept alternative alt option profile ean",
    "choice": "choice chosen selected response answer picked y",
    "units": "units quantity qty",
    "time": "time week wk period",
    "date": "date day",
    "store": "store shop outlet",
    "price": "price unitprice",
    "available": "available avail availability av",
}
_CATEGORIES = "brand make manufacturer colour color flavour flavor variety type style material origin"
_AMOUNTS = (
    "n num number count qty quantity unit item piece serving change transfer interchange stop stopover connection "
    "leg seat door room bedroom bathroom guest passenger person people user device star rating score "
    "year month week day night hour minute min time duration wait delay age warranty km mile distance kg litre liter gb"
)


def named_like(role: str, columns: Iterable[str]) -> list[str]:
    """Return the columns that have a usual name for the role, the likeliest first."""
    columns = list(columns)
    found = (
        name
        for word in USUAL_NAMES[role].split()
        for name in columns
        if not name.startswith("#") and (word in (stem(name), name.lower()) or word == stem(name)[-4:] == "date")
    )
    return list(dict.fromkeys(found))


def names_a_category(column: str) -> bool:
    """Tell whether the name is that of something whose levels have no order, such as `Brand ID`."""
    return stem(column) in _CATEGORIES.split()


def names_an_amount(column: str) -> bool:
    """Tell whether a word of the name is that of something counted or measured, as in `rail_transfers`."""
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", column)}
    return not {*words, *(word.removesuffix("s") for word in words)}.isdisjoint(_AMOUNTS.split())
