"""The `datasets` section: files, roles, variables and periods."""

import re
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
    "rank",
    "worst",
    "buy",
]
ROLES: tuple[Role, ...] = get_args(Role)
ONLY_IF_NAMED: tuple[Role, ...] = ("rank", "worst", "buy")
"""The roles that no column takes by its name alone."""
ANSWERS: tuple[Role, ...] = ("choice", "units", *ONLY_IF_NAMED)
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
ESTIMATION, HOLDOUT = "estimation", "holdout"

POOLED = "other"
_OF_ONE_LAYOUT = {"varying": "wide"} | dict.fromkeys(("shelf", "trips", "promotions", "week_starts"), "scanner")
_OF_ONE_LAYOUT |= {"design": "design"}
_OF_RECEIPTS = ("returns", "promotion_conflicts", "unknown_promotions")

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
    skipped: Names = ()
    dual_response: Literal["chosen", "all"] = "chosen"
    task_weight: Annotated[Number, Field(gt=0, le=1_000)] | None = None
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

    @property
    def period_names(self) -> list[str]:
        """Those that it may have. A condition under `holdout` may make one of single tasks."""
        return [
            *(self.periods or [ESTIMATION]),
            *[HOLDOUT] * (isinstance(self.holdout, str) and self.layout != "scanner"),
        ]

    @property
    def nones(self) -> tuple[str, ...]:
        """The answers that mean 'none of these'. A pattern under `none` is the follow-up of a dual response."""
        return tuple(answer for answer in self.none if "{task}" not in answer)

    @property
    def main_answer(self) -> Role:
        """The role that says what was chosen. A long file that has no choice falls back on its units."""
        if self.column_of("rank"):
            return "rank"
        return "units" if self.is_by_product("units") and not self._names("choice") else "choice"

    @property
    def task_patterns(self) -> list[str]:
        """The patterns of columns that a row has once for each task."""
        listed = (own for rule in self.varying.values() if isinstance(rule, dict) for own in rule.values())
        rules = [*map(self.column_of, ANSWERS), *self.varying.values(), *listed]
        return list(dict.fromkeys(rule for rule in rules if isinstance(rule, str) and "{task}" in rule))

    def column_of(self, role: Role) -> str | None:
        """Return the role's column in `choices`, which is also its name wherever the dataset is used."""
        if role == "version" and self.layout != "design":
            return None
        usual = {"occasion": "task", "product": "concept"}.get(role, role) if self.layout == "design" else role
        column = self.columns.get(role, False if role in ONLY_IF_NAMED else usual)
        column = (column.choices or usual) if isinstance(column, ByFile) else column
        if role == "choice" and self.answers:
            return self.answers
        if role == "buy" and not column:
            return next((answer for answer in self.none if "{task}" in answer), None)
        # An answer that `varying` gives a column for each product is as if that pattern were named for the role.
        is_answer = role == "choice" or (role in ANSWERS and role in self.columns)
        rule = self.varying.get(column) if column and is_answer else None
        return rule if isinstance(rule, str) else column or None

    def is_by_product(self, role: Role) -> bool:
        """Tell whether a wide or design dataset has a column of this answer for each product."""
        column = self.column_of(role) or ""
        return "{product}" in column or (column in self.varying and (role == "choice" or role in self.columns))

    def _names(self, role: Role) -> bool:
        return bool(self.columns.get(role)) or (role == "choice" and bool(self.answers or role in self.varying))

    @model_validator(mode="before")
    @classmethod
    def _with_implied_outside(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or keys.get("outside"):
            return keys
        pools = isinstance(infer := keys.get("infer"), dict) and infer.get("top") and not infer.get("pool")
        asks = isinstance(columns := keys.get("columns"), dict) and columns.get("buy")
        has_none = asks or keys.get("none") not in (None, [])
        return keys | ({"outside": POOLED} if pools else {"outside": True} if has_none else {})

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
            if self.layout != "scanner" and key in _OF_RECEIPTS and rule != getattr(Rules(), key):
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
    def _answers_agree(self) -> Self:
        asked = [role for role in ONLY_IF_NAMED if self.column_of(role)]
        keys = [(key,) for key in ("answers", "none", "skipped", "task_weight") if getattr(self, key)]
        for key in [*keys, *(("columns", role) for role in asked)] if self.layout == "scanner" else ():
            raise SpecError(key, "is for a survey's answers, and receipts have none. Remove it or change `layout`.")
        for role in ANSWERS if self.layout in ("long", "scanner") else ():
            if re.search(r"\{(task|product|rank)\}", column := self.column_of(role) or ""):
                raise SpecError(
                    (), f"'{column}' is a pattern of columns, which only the wide and design layouts have. Name one."
                )
        for role in ("choice", "worst", "units") if "rank" in asked else ():
            if self._names(role):
                raise SpecError(("columns", "rank"), f"the ranks say all that `{role}` does. Name one of the two.")
        if "buy" in asked and self.outside is not True:
            raise SpecError(("outside",), "a dual response brings its own outside good, none. Remove the key.")
        if "buy" not in asked and self.dual_response != "chosen":
            raise SpecError(("dual_response",), "needs the follow-up answer. Name it with `columns: {buy: ...}`.")
        if self.task_weight and asked:
            raise SpecError(("task_weight",), f"is for allocations, and does not combine with `{asked[0]}`. Remove it.")
        for answer in sorted({*self.skipped} & {*self.none}):
            raise SpecError(("skipped",), f"{answer} is also under `none`. Keep it in one of the two.")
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
