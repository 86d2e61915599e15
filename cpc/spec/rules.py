"""The `choice`, `incidence` and `experience` sections: how utilities arise and turn into choices."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from cpc.errors import SpecError
from cpc.spec.base import Names, Number, Section, Text

BUILT_IN = ("first_opportunity", "inventory", "attractiveness", "category_price")


class Promotion(Section):
    """Three 0/1 columns."""

    display: Text
    feature: Text
    price_cut: Text

    @model_validator(mode="after")
    def _are_three(self) -> Self:
        if len({self.display, self.feature, self.price_cut}) < 3:
            raise SpecError((), "names one column twice. Display, feature and price cut each need their own.")
        return self


def _distinct(attributes: tuple[str, ...]) -> tuple[str, ...]:
    for index, name in enumerate(attributes):
        if name in ("product", "attributes", *attributes[:index]):
            cause = "is listed twice" if name in attributes[:index] else "is the name of a part that is always there"
            raise SpecError((index,), f"'{name}' {cause}. Remove it.")
    return attributes


Attributes = Annotated[Names, AfterValidator(_distinct)]


class Probit(Section):
    attributes: Attributes = ()


class Experience(Section):
    attributes: Attributes = ()
    window: Annotated[Number, Field(gt=0)] = 52.0
    datasets: Names = ()


class Rule(Section):
    probit: Probit | None = None
    promotion: Promotion | None = None
    nested: Annotated[dict[str, Names], Field(min_length=1)] | None = None

    @property
    def name(self) -> str:
        return next(name for name, value in self if value is not None)

    @model_validator(mode="after")
    def _is_one_rule(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise SpecError((), "needs exactly one rule: `logit`, {nested: ...}, {promotion: ...} or {probit: ...}.")
        for nest, products in (self.nested or {}).items():
            if len(set(products)) < 2:
                raise SpecError(("nested", nest), "a nest needs two products or more. One alone needs no nest.")
        for product, count in Counter(p for products in (self.nested or {}).values() for p in products).items():
            if count > 1:
                raise SpecError(("nested",), f"'{product}' is listed twice. Put each product in one nest.")
        return self


class Season(Section):
    amplitude: Annotated[Number, Field(ge=0, le=1)]
    peak: Annotated[Number, Field(ge=0, le=366)]


class Incidence(Section):
    utility: Names = ()
    quantity: Text | None = None
    rate: Text | None = None
    category_price: Text | None = None
    window: Annotated[Number, Field(gt=0, le=10_000)] = 8.0
    season: Season | None = None
    clip: tuple[Number, Number] = (-1.0, 10.0)
    method: Literal["joint", "sequential"] = "joint"

    @property
    def built_in(self) -> set[str]:
        """The built-in terms that are used."""
        return {side for term in self.utility for side in sides_of(term) if side in BUILT_IN}

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if self.clip[0] >= self.clip[1]:
            raise SpecError(("clip",), "the lower limit is not below the upper. Write [lowest, highest].")
        for index, term in enumerate(self.utility):
            if term == "constant" or term in self.utility[:index]:
                raise SpecError(("utility", index), f"'{term}' is already a term. Remove it.")
            if sum(side in BUILT_IN for side in sides_of(term)) > 1:
                raise SpecError(("utility", index), f"'{term}' multiplies two built-in terms. Use one in each term.")
        return self


def sides_of(term: str) -> tuple[str, ...]:
    return tuple(side.strip() for side in term.split(":"))
