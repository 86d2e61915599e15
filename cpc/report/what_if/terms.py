"""The utility as the page holds it: a sum of terms, each a step of the shelf times a coefficient of the shopper."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from itertools import product

import numpy as np

from cpc.arrays import Floats
from cpc.data.columns import LIKE
from cpc.data.dataset import Dataset
from cpc.forecast.markets.terms import ABSENT
from cpc.model.utility.terms import INSIDE_TERM, Factor, Utility
from cpc.report.what_if.formulas import BeyondThePageError, Step, Translator, constant

_ZERO, _ONE = constant(0), constant(1)


@dataclass(frozen=True)
class PageTerm:
    name: str
    step: Step
    parts: list[tuple[int, Floats]] = field(default_factory=list)
    """Its coefficient is the sum of these of the model's, each times a number for each of the translator's people."""


def page_terms(utility: Utility, dataset: Dataset, translator: Translator) -> list[PageTerm]:
    """What only multiplies a term by something of the shopper's goes into its coefficient."""
    terms: dict[Step, PageTerm] = {}
    for term in utility.terms:
        if term.name == ABSENT or not term.occurs_in(dataset):
            continue
        try:
            choices = [[*_steps_of(factor, utility, dataset, translator)] for factor in term.factors]
        except BeyondThePageError as error:
            raise BeyondThePageError(f"the term '{term.name}': it needs {error}") from None
        for place, factors in zip(utility.spans[term.name], product(*choices), strict=True):
            step, personal = _split(reduce(lambda a, b: Step("times", (a, b)), factors), translator)
            if not np.isfinite(personal).all():
                raise BeyondThePageError(f"the term '{term.name}': it has no value for some of the people")
            terms.setdefault(step, PageTerm(term.name, step)).parts.append((place, personal))
    return [*terms.values()]


def _steps_of(factor: Factor, utility: Utility, dataset: Dataset, translator: Translator) -> Iterator[Step]:
    """The factor's value for each of its coefficients."""
    if factor.name == INSIDE_TERM:
        yield _ONE
        return
    if not dataset.outside and dataset.choice_sets(np.arange(1)).columns([factor.name])[factor.name].is_null().all():
        raise BeyondThePageError(f"a value of '{factor.name}', which is empty for every product")
    steps = (
        [translator.name(factor.name)] if factor.levels is None else _indicators(factor, utility, dataset, translator)
    )
    if not (factor.exemption and factor.exemption.column in dataset.names):
        yield from steps
        return
    unlisted = Step("is", (translator.name(factor.exemption.column, factor.exemption.levels), constant(None)))
    for step in steps:
        yield Step("case", (unlisted, step, _ZERO if factor.levels else Step("coalesce", (step, _ZERO))))


def _indicators(factor: Factor, utility: Utility, dataset: Dataset, translator: Translator) -> Iterator[Step]:
    assert factor.levels is not None
    names = utility.levels[factor.name].names
    position = translator.name(factor.name, names)
    if factor.name in dataset.aliases("product") - {variable.name for variable in dataset.variables}:
        position = Step("coalesce", (position, translator.name(LIKE, names)))  # A new product borrows the constant.
    for level in map(names.index, factor.levels):
        if position.op == "trait":
            yield translator.trait(translator.traits[position.value] == level)
        else:
            yield Step("in", (position, constant(level)))


def _split(step: Step, translator: Translator) -> tuple[Step, Floats]:
    """Write a step as the product of another and a number for each person."""
    if step.op == "trait":
        return _ONE, translator.traits[step.value].to_numpy()
    if step.op == "case" and step.args[2:] == (_ZERO,):
        rest, own = _split(step.args[1], translator)
        if np.isfinite(own).all():  # Or else the condition may be what keeps out the people who have no value.
            return Step("case", (step.args[0], rest, _ZERO)), own
    if step.op not in ("times", "*", "/"):
        return step, np.ones(translator.people.height)
    (left, own), (right, other) = (_split(arg, translator) for arg in step.args)
    if right == _ONE or (left == _ONE and step.op != "/"):
        rest = left if right == _ONE else right
    else:
        rest = Step(step.op, (left, right))
    with np.errstate(divide="ignore", invalid="ignore"):
        return rest, own / other if step.op == "/" else own * other
