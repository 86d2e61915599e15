"""An outside good that looks like one of the products, or like a missing answer."""

import re

import polars as pl

from cpc.data.doubts.advice import as_code, confirming, listed
from cpc.data.prepare.files import Sources
from cpc.data.prepare.tables import Table
from cpc.errors import SpecError, listing


def question_none(sources: Sources, design: Table) -> None:
    """Refuse a `none` that is also a concept of the design, and warn of one that looks like a missing answer."""
    if "none" in sources.spec.confirmed:
        return
    for answer in sources.spec.nones:
        if shown := _attributes_of(sources, design, answer):
            raise SpecError(
                (*sources.key, "none"),
                f"{answer} is also a concept in {design.origin.path}, with its own {listing(shown)}, so every choice "
                "of it would count as 'none of these'. Give `none` the answer that no concept has. If a follow-up "
                "question asked whether they would buy, name it with `columns: {buy: ...}` instead. "
                f"If concept {answer} does stand for none, add {confirming('none')}.",
            )
        if re.fullmatch(r"-\d+", answer):
            sources.warnings.append(
                f"the answer {answer} counts as a choice of 'none of these', but looks like the mark of a task that "
                f"was not answered. If so, take it out of `none` and add `skipped: {listed([answer], as_code)}`. "
                f"If it does mean none, add {confirming('none')}."
            )


def question_outside(sources: Sources, rows: Table) -> None:
    """Warn if `outside` is one of a survey's numbered concepts, and has attributes as the others do."""
    name = sources.spec.outside
    if not (isinstance(name, str) and re.fullmatch(r"\d\d?", name)) or "outside" in sources.spec.confirmed:
        return
    if shown := _attributes_of(sources, rows, name):
        sources.warnings.append(
            f"the outside good, {name}, has its own {listing(shown)}, which the model ignores. If it is a product like "
            f"the others, correct `outside`. If it does stand for none, add {confirming('outside')}."
        )


def _attributes_of(sources: Sources, rows: Table, product: str) -> list[str]:
    """Return the terms in which this product changes between occasions and differs from the others, as they do."""
    own = pl.col("product") == product
    occasion = [role for role in ("version", "person", "occasion") if rows.has(role)]
    return [
        name
        for name in rows.frame.columns
        if name in sources.mentions.terms
        and rows.frame.select(
            (pl.col(name).filter(own).drop_nulls().n_unique() > 1) & (pl.col(name).n_unique().over(occasion) > 1).any()
        ).item()
    ]
