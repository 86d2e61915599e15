"""The `choice` section: the rule that turns utilities into choices."""

from collections import Counter
from typing import Annotated, Self

from pydantic import Field, model_validator

from cpc.errors import SpecError
from cpc.spec.base import Names, Section, Text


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


class Rule(Section):
    promotion: Promotion | None = None
    nested: Annotated[dict[str, Names], Field(min_length=1)] | None = None

    @property
    def name(self) -> str:
        return next(name for name, value in self if value is not None)

    @model_validator(mode="after")
    def _is_one_rule(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise SpecError((), "needs exactly one rule: `logit`, {promotion: ...} or {nested: ...}.")
        for nest, products in (self.nested or {}).items():
            if len(set(products)) < 2:
                raise SpecError(("nested", nest), "a nest needs two products or more. One alone needs no nest.")
        for product, count in Counter(p for products in (self.nested or {}).values() for p in products).items():
            if count > 1:
                raise SpecError(("nested",), f"'{product}' is listed twice. Put each product in one nest.")
        return self
