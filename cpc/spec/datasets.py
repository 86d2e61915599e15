"""The `datasets` section: files, roles, variables and periods."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, StrictBool, StrictInt, model_validator

from cpc.errors import SpecError
from cpc.spec.base import File, Names, Number, Section, Text
from cpc.spec.frames import Frame
from cpc.spec.reading import Infer, Read, Rules, Usage

Role = Literal[
    "person",
    "occasion",
    "product",
    "choice",
    "units",
    "time",
    "date",
    "store",
    "price",
    "available",
    "weight",
    "version",
]
ROLES: tuple[Role, ...] = get_args(Role)
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
ESTIMATION = "estimation"

POOLED = "other"
_OF_ONE_LAYOUT = {"varying": "wide"} | dict.fromkeys(("shelf", "trips", "promotions", "week_starts"), "scanner")
_OF_ONE_LAYOUT |= dict.fromkeys(("design", "answers", "none"), "design")

Label = StrictInt | Number | Text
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


class ByFile(Section):
    """A role's column in each file that has its own name for it."""

    choices: Text | None = None
    shelf: Text | None = None
    trips: Text | None = None
    design: Text | None = None
    promotions: Text | None = None
    products: Text | None = None
    people: Text | None = None
    stores: Text | None = None


def _as_usage(value: Any) -> Any:
    return {} if value is True else None if value is False else value


class DatasetSpec(Section):
    layout: Literal["long", "wide", "scanner", "design"]
    choices: File
    shelf: Annotated[Literal["infer"] | File | None, Field(union_mode="left_to_right")] = None
    design: File | None = None
    promotions: File | None = None
    products: File | tuple[Text, ...] | dict[str, Text] | None = None
    people: File | None = None
    stores: File | None = None
    trips: File | None = None
    columns: dict[Role, Annotated[str, Field(min_length=1)] | Literal[False] | ByFile] = {}
    varying: dict[str, str | dict[str, str | Number]] = {}
    where: Text | None = None
    outside: StrictBool | Text = False
    variables: Variables = {}
    periods: dict[str, tuple[Moment, Moment]] = {}
    week_starts: Weekday | None = None
    holdout: Annotated[Number, Field(gt=0, lt=1)] | str | None = None
    volume: Text | None = None
    fit: StrictBool = True
    answers: Annotated[str, Field(pattern=r"\{task\}")] | None = None
    none: Names = ()
    levels: dict[str, Annotated[dict[str, Label] | tuple[Label, ...], Field(min_length=1)]] = {}
    confirmed: Names = ()
    read: Read = Field(default_factory=Read)
    rules: Rules = Field(default_factory=Rules)
    infer: Infer = Field(default_factory=Infer)
    usage: Annotated[Usage | None, BeforeValidator(_as_usage, json_schema_input_type=Usage | bool | None)] = None

    @property
    def first_weekday(self) -> int:
        """Monday is 0."""
        return get_args(Weekday).index(self.week_starts or "monday")

    def column_of(self, role: Role) -> str | None:
        """Return the role's column in `choices`, which is also its name wherever the dataset is used."""
        if role == "version" and self.layout != "design":
            return None
        usual = {"occasion": "task", "product": "concept"}.get(role, role) if self.layout == "design" else role
        column = self.columns.get(role, usual)
        return (column.choices or usual) if isinstance(column, ByFile) else column or None

    @model_validator(mode="before")
    @classmethod
    def _with_implied_outside(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or keys.get("outside"):
            return keys
        pools = isinstance(infer := keys.get("infer"), dict) and infer.get("top") and not infer.get("pool")
        return keys | (
            {"outside": POOLED} if pools else {"outside": True} if keys.get("none") not in (None, []) else {}
        )

    @model_validator(mode="after")
    def _suits_layout(self) -> Self:
        if self.layout == "scanner" and self.shelf is None:
            raise SpecError((), "the scanner layout needs a `shelf`: a row per store, time and product, or `infer`.")
        if self.layout == "design" and self.design is None:
            raise SpecError((), "the design layout needs a `design`: a row per version, task and concept.")
        for key, layout in _OF_ONE_LAYOUT.items():
            if self.layout != layout and getattr(self, key):
                raise SpecError((key,), f"only the {layout} layout has `{key}`. Remove it or change `layout`.")
        for key, rule in self.rules:
            if self.layout != "scanner" and key != "missing_people" and rule != getattr(Rules(), key):
                raise SpecError(("rules", key), "is a rule for the scanner layout. Here, leave rows out with `where`.")
        for role, names in self.columns.items():
            for kind, name in names if isinstance(names, ByFile) else ():
                if name and not isinstance(getattr(self, kind), Path | Frame):
                    raise SpecError(("columns", role, kind), f"the dataset has no `{kind}` file. Name another.")
        if self.infer != Infer() and self.shelf != "infer":
            raise SpecError(("infer",), "only applies with `shelf: infer`. Remove it or change `shelf`.")
        if self.infer.pool and not self.infer.top:
            raise SpecError(("infer", "pool"), "needs `top`, the number of products that are not pooled.")
        if self.usage and self.usage.source and (self.usage.weeks or self.usage.spend):
            raise SpecError(("usage",), "with `from`, `weeks` and `spend` are those of that dataset. Set them there.")
        if self.layout == "wide" and not self.products:
            raise SpecError((), "the wide layout needs `products`: a list, or a map from choice code to name.")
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
