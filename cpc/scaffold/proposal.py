"""One way to read a user's files: all that a draft would say, before it is text."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from cpc.scaffold.exports import Export


@dataclass
class Proposal:
    layout: str
    files: dict[str, Export]
    """By the dataset's key, such as `choices`."""
    answer: str
    """The column or pattern that says what was chosen. Fits can be compared only where this is the same."""
    summary: str
    """What sets it apart from other readings, as a clause."""
    evidence: float = 0.0
    """How well the values and names support it. See `clues.names.NAMED`."""
    columns: dict[str, Any] = field(default_factory=dict)
    keys: dict[str, Any] = field(default_factory=dict)
    """The dataset's other keys."""
    terms: list[str] = field(default_factory=list)
    model: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The keys beside `utility`, such as `base`."""
    remarks: dict[str, str] = field(default_factory=dict)
    """The comment on a key or a role."""
    doubts: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    """Columns that might have been terms, and why they are not."""
    gappy: list[str] = field(default_factory=list)
    """Terms with empty cells, which the data layer may refuse."""
    fit_decides: bool = True
    """False if a product has no attributes. Its zeros then stand for all that it lacks, and may favour any reading."""
    try_constants: bool = False
    """Whether a fit should show if the products need constants."""
    shelf: pl.DataFrame = field(default_factory=pl.DataFrame)
    """One choice set, with `product` and the terms, as an example of a market."""

    @property
    def price(self) -> str | None:
        """The term that is the price."""
        name = self.columns.get("price", "price") if self.layout != "scanner" else "price"
        return name if name in self.terms else None

    @property
    def has_none(self) -> bool:
        return bool(self.keys.keys() & {"none", "outside", "dual_response"})

    def set(self, key: str, value: Any, remark: str = "") -> None:
        """Give the dataset a key. A map is added to what the key holds."""
        self.keys[key] = self.keys.get(key, {}) | value if isinstance(value, dict) else value
        if remark:
            self.remarks[key] = remark

    def drop(self, term: str, reason: str) -> None:
        """Take a term out of the utility, with all that refers to it."""
        self.terms.remove(term)
        self.left_out[term] = reason
        for own in self.model.values():
            for name in [name for name in own if name.partition("[")[0] == term]:
                del own[name]
