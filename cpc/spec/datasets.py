"""The `datasets` section: files, roles, variables and periods."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, StrictBool, StrictInt, model_validator

from cpc.errors import SpecError
from cpc.spec.base import File, Number, Section, Text

Role = Literal[
    "person", "occasion", "product", "choice", "units", "time", "date", "store", "price", "available", "weight"
]
ROLES: tuple[Role, ...] = get_args(Role)
ESTIMATION = "estimation"

Moment = StrictInt | Number | str


class Last(Section):
    """1 for the levels bought on the latest earlier occasion with an inside purchase."""

    last: Text
    initial: Text | None = None


class Loyalty(Section):
    """An exponentially smoothed share of the person's earlier purchases."""

    loyalty: Text
    smoothing: Annotated[Number, Field(ge=0, lt=1)] | None = None
    start: Literal["equal", "first"] = "equal"


Definition = Last | Loyalty | Text
Variables = dict[str, Definition]


class DatasetSpec(Section):
    layout: Literal["long", "wide", "scanner"]
    choices: File
    shelf: File | None = None
    products: File | tuple[Text, ...] | dict[str, Text] | None = None
    people: File | None = None
    stores: File | None = None
    trips: File | None = None
    columns: dict[Role, Annotated[str, Field(min_length=1)] | Literal[False]] = {}
    varying: dict[str, str | dict[str, str | Number]] = {}
    where: Text | None = None
    outside: StrictBool | Text = False
    variables: Variables = {}
    periods: dict[str, tuple[Moment, Moment]] = {}
    holdout: Annotated[Number, Field(gt=0, lt=1)] | str | None = None
    volume: Text | None = None
    fit: StrictBool = True

    @model_validator(mode="after")
    def _suits_layout(self) -> Self:
        if self.layout == "scanner" and self.shelf is None:
            raise SpecError((), "the scanner layout needs a `shelf`: a row per store, time and product.")
        for key in ("shelf", "trips"):
            if self.layout != "scanner" and getattr(self, key) is not None:
                raise SpecError((key,), f"only the scanner layout has `{key}`. Remove it or change `layout`.")
        if self.layout == "wide" and not self.products:
            raise SpecError((), "the wide layout needs `products`: a list, or a map from choice code to name.")
        if self.layout != "wide" and self.varying:
            raise SpecError(("varying",), "only the wide layout has it. Remove it or change `layout`.")
        if self.layout != "wide" and isinstance(self.products, tuple | dict):
            raise SpecError(("products",), f"in the {self.layout} layout this is a file of attributes.")
        return self

    @model_validator(mode="after")
    def _periods_are_ordered(self) -> Self:
        if self.periods and self.fit and ESTIMATION not in self.periods:
            raise SpecError(("periods",), "one period must be called `estimation`: it is the one fitted.")
        spans: dict[str, tuple] = dict(self.periods)
        if len({isinstance(end, str) for span in spans.values() for end in span}) > 1:
            raise SpecError(("periods",), "give every limit as a number, or every limit as an ISO date.")
        for name, (first, last) in spans.items():
            if first > last:
                raise SpecError(("periods", name), f"{first} comes after {last}. Write [first, last].")
        for name, (first, last) in spans.items():
            fitted = spans.get(ESTIMATION)
            if fitted and name != ESTIMATION and first <= fitted[1] and last >= fitted[0]:
                raise SpecError(
                    ("periods", name),
                    "overlaps `estimation`, so its choices would inform their own forecast. Move one of them.",
                )
        return self
