"""The `markets` section: shelves that are written by hand. Editing it needs no new fit."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from cpc.errors import SpecError
from cpc.spec.base import File, Number, Section, Text
from cpc.spec.decisions import Value
from cpc.spec.reading import Read

Rows = Annotated[tuple[dict[str, Value | None], ...], Field(min_length=1)]


class MarketSpec(Section):
    products: Rows | File
    calibrate: Text | None = None
    availability: Text | None = None
    size: Annotated[Number, Field(gt=0)] | None = None
    dataset: Text | None = None
    read: Read = Field(default_factory=Read)

    @model_validator(mode="after")
    def _columns_differ(self) -> Self:
        if self.calibrate is not None and self.calibrate == self.availability:
            raise SpecError(("availability",), "names the column of known shares. Give each a column of its own.")
        return self
