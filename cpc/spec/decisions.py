"""The `scenarios`, `pricing`, `line` and `promotions` sections. Editing them needs no new fit."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, StrictBool, StrictInt, model_validator

from cpc.errors import SpecError, suggest
from cpc.spec.base import Count, Names, Number, Section, Text

Conditioning = Literal["population", "posterior", "map"]
History = Literal["observed", "simulated"]
Value = StrictBool | StrictInt | Number | str

MOST_PRICES = 2_000


class Addition(Section):
    """A new product. Every other key is a column and its value."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Value] = Field(init=False)

    product: Text
    like: Text | None = None


class Change(Section):
    """New values for some shelf rows. Every other key is a column and its expression."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Text] = Field(init=False)

    where: Text | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.model_extra:
            raise SpecError((), "sets no column. Add one, such as `price: price * 0.9`.")
        return self


class Scenario(Section):
    market: Text | None = None
    period: Text | None = None
    add: tuple[Addition, ...] = ()
    drop: Text | None = None
    set: tuple[Change, ...] = ()

    @property
    def columns(self) -> frozenset[str]:
        """Those that it gives a value."""
        return frozenset(name for edit in (*self.add, *self.set) for name in edit.model_extra or {})


class Grid(Section):
    first: Number = Field(alias="from")
    to: Number
    step: Annotated[Number, Field(gt=0)]

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.to < self.first:
            raise SpecError((), "`to` is below `from`. Swap them.")
        if (self.to - self.first) / self.step > MOST_PRICES:
            raise SpecError(("step",), f"gives more than {MOST_PRICES:,} prices. Take a larger step.")
        return self


class Below(Section):
    products: Text
    by: Number = 0.0


class CrossShopping(Section):
    gap: Annotated[Number, Field(ge=0)]
    share: Annotated[Number, Field(ge=0, le=1)]


class Line(Section):
    """Products that share a price. What is not given here comes from `pricing`."""

    products: Text
    cost: Text | None = None
    prices: Grid | None = None
    below: Below | None = None


class Rivals(Section):
    """The firms that answer a price with prices of their own."""

    owner: Text
    cost: Text | None = None


class Pricing(Section):
    market: Text | None = None
    scenario: Text | None = None
    period: Text | None = None
    products: Text | Annotated[dict[str, Line | Text], Field(min_length=1)]
    cost: Text | None = None
    prices: Grid | None = None
    endings: Names = ()
    set: dict[str, Text] = {}
    occasions: Literal["all", "first"] = "all"
    by: Text = "chain"
    below: Below | None = None
    cross_shopping: tuple[CrossShopping, ...] = ()
    objective: Literal["line", "category"] = "line"
    tastes: Conditioning = "posterior"
    history: History = "observed"
    rivals: Rivals | None = None
    market_size: Annotated[Number, Field(gt=0)] | None = None
    time_limit: Annotated[Number, Field(gt=0)] = 30.0

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        lines = self.products.values() if isinstance(self.products, dict) else [self.products]
        own_costs = all(isinstance(line, Line) and line.cost is not None for line in lines)
        if self.cost is None and (self.objective == "category" or not own_costs):
            raise SpecError((), "the key `cost` is missing. Add it: a number, a column or an expression.")
        if self.rivals and self.objective == "category":
            raise SpecError(("rivals",), "`objective: category` counts every product as yours. Remove one of the two.")
        for index, ending in enumerate(self.endings):
            if not ending.isdecimal():
                raise SpecError(
                    ("endings", index), f"'{ending}' is not digits. Write a price's last digits, such as 9 or 49."
                )
        return self


class Assortment(Section):
    products: Text
    limit: Annotated[int, Field(strict=True, ge=0)]


class ProductLine(Section):
    """The `line` section: what `optimize-line` may change."""

    name: Text | None = None
    attributes: dict[str, Annotated[dict[str, Number], Field(min_length=1)]] = {}
    where: dict[str, Text] = {}
    assortment: Assortment | None = None
    top: Count = 10

    @model_validator(mode="after")
    def _offers_a_choice(self) -> Self:
        if not self.attributes and not self.assortment:
            raise SpecError((), "there is nothing to choose. Add `attributes` or `assortment`.")
        for name in self.where.keys() - self.attributes.keys():
            raise SpecError(("where", name), f"'{name}' is not in `attributes`. {suggest(name, self.attributes)}")
        return self


class Promotions(Section):
    """What `plan-promotions` may turn on and off."""

    scenario: Text | None = None
    period: Text | None = None
    products: Text | None = None
    cost: Text | None = None
    cut: Annotated[Number, Field(gt=0, lt=1)] | None = None
    regular_price: Text | None = None
    display: Text | None = None
    feature: Text | None = None
    objective: Literal["line", "category"] | None = None
    set: dict[str, Text] = {}
    tastes: Conditioning = "posterior"
