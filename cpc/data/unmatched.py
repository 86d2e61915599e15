"""Levels and ids that an expression names but no row has. A condition would pass over them in silence."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from cpc.data.casts import as_labels, in_natural_order
from cpc.data.expressions.names import as_tested, names_in, respellings, selected, tests_of
from cpc.errors import Key, dotted, suggest
from cpc.spec.syntax import PATTERNS, Node

_IDS = ("person", "product", "store", "version")
_AMOUNTS = ("price", "units", "weight", "available")


@dataclass(frozen=True)
class Known:
    """What a column holds in one dataset."""

    values: pl.Series
    """Distinct, and under the column's name."""
    roles: Mapping[str, str | None]
    spellings: Mapping[str, str] | None
    """What the files have in place of some of them, if the column was respelled or decoded."""

    def has_role(self, roles: Sequence[str]) -> bool:
        return any(self.roles.get(role) and self.values.name in (role, self.roles[role]) for role in roles)

    def lacks(self, name: str | float, test: Node) -> bool:
        """Whether a name should select a value, and does not. A flag's 1, a price or a date is no name."""
        dtype, is_bare = self.values.dtype, any(arg.op == "column" for arg in test.args)
        if name == "" or dtype.is_temporal() or dtype == pl.Boolean:
            return False
        if not isinstance(name, str):
            is_code = dtype == pl.String or self.has_role(_IDS) or self.spellings is not None
            if not (is_bare and (is_code or (name > 0 and name != 1 and not self.has_role(_AMOUNTS)))):
                return False
        found = selected(test, self.values)
        return (found is None or found.is_empty()) and not respellings(test, self.values.name, self.spellings or {})


def unmatched(key: Key, tree: Node, known: Callable[[str], Sequence[Known]]) -> Iterator[str]:
    """Yield a warning for each name that matches nothing in any of the places that `known` gives for its column."""
    for whole, column in tests_of(tree):
        places = known(column)
        for name, test in names_in(whole):
            if places and all(place.lacks(name, test) for place in places):
                labels = {label for place in places for label in as_labels(as_tested(test, place.values)).drop_nulls()}
                wanted = str(name).strip("%") if test.op in PATTERNS else str(name)
                how = "" if any(arg.op == "column" for arg in test.args) else " as the expression rewrites it"
                yield (
                    f"{dotted(key)}: {name!r} matches no value of '{column}'{how}. "
                    f"{suggest(wanted, in_natural_order(labels))} Correct it, or take it out."
                )
