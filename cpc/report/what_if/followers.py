"""Columns of the market that follow the price, as formulas that the page can compute."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from cpc.data.casts import as_labels, as_numbers
from cpc.data.columns import INSIDE, LABEL, OCCASION
from cpc.data.dataset import Dataset
from cpc.data.expressions import parse
from cpc.data.variables import Formula, Variable
from cpc.errors import SpecError
from cpc.model.utility.price.followers import Follower, anchor_of
from cpc.report.what_if.formulas import BeyondThePageError

_SHELF = "OVER (PARTITION BY occasion)"
_PHRASES = {
    "the shelf's mean price": f"avg(price) {_SHELF}",
    "the shelf's lowest price": f"min(price) {_SHELF}",
    "the shelf's highest price": f"max(price) {_SHELF}",
    "the shelf's median price": f"median(price) {_SHELF}",
    "the others' mean price": f"((sum(price) {_SHELF} - price) / (count(price) {_SHELF} - 1))",
}


class _Line:
    """A follower's intercept or slope on each row."""

    remembers = False

    def __init__(self, follower: Follower, part: int) -> None:
        self.name, self.group = f"#line {part} of {follower.name}", follower.group
        self.inputs = frozenset(filter(None, [follower.group]))
        self.by_level = {level: line[part] for level, line in follower.lines.items()}

    def values(self, frame: pl.DataFrame) -> pl.Series:
        levels = as_labels(frame[self.group]) if self.group else pl.repeat("", frame.height, eager=True)
        return levels.replace_strict(self.by_level, default=None, return_dtype=pl.Float64)

    def describe(self) -> str:
        return "a part of a column's formula in the price"


def as_formulas(followers: Sequence[Follower], dataset: Dataset) -> Iterator[Variable]:
    """Yield variables that give each follower's value. All of them see the columns as the market has them."""
    for follower in followers:
        lines = [_Line(follower, part) for part in (0, 1)]
        given, anchor, intercept, slope = map(
            _quoted, [follower.name, anchor_of(follower.name), *(x.name for x in lines)]
        )
        now = f"({intercept} + {slope} * ({_relation(follower, dataset)}))"
        yield from lines
        yield Formula(f"#moved {follower.name}", parse(f"coalesce({given} + ({now} - {anchor}), {given}, {now})", ()))
    yield from (Formula(follower.name, parse(_quoted(f"#moved {follower.name}"), ())) for follower in followers)


def _relation(follower: Follower, dataset: Dataset) -> str:
    """The relation as an expression, which must give what the relation does on the market's shelf."""

    def price_of(match: re.Match[str]) -> str:
        return "max(CASE WHEN {} = '{}' THEN price END) {}".format(_quoted(LABEL), match[1].replace("'", "''"), _SHELF)

    text = follower.relation.text
    for name in follower.relation.inputs - {"price", OCCASION, LABEL}:
        text = _quoted(name).join(re.split(rf"(?<!\w){re.escape(name)}(?!\w)", text))
    for phrase, formula in _PHRASES.items():
        text = text.replace(phrase, formula)
    text = re.sub(r"the price of '(.*)'", price_of, text)
    rows = dataset.shelves.filter(INSIDE).with_columns(pl.lit(0).alias(OCCASION))
    try:
        found = as_numbers(parse(text, ()).evaluate(rows))
        if np.allclose(found, as_numbers(rows.select(follower.relation.expression).to_series()), equal_nan=True):
            return text
    except SpecError:
        pass
    raise BeyondThePageError(f"the column '{follower.name}', which is {follower.describe()}")


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
