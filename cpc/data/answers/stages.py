"""A task with several answers, as a sequence of choices among some of its alternatives.

The task stays one occasion, with all that it showed and its first answer, so that forecasts and histories see it as
any other. Only a likelihood takes it stage by stage.
"""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints, starts_of
from cpc.data.columns import BOTTOM, BUYS, INSIDE, LABEL, OCCASION, TOP

IMPLIED = "#implied"
"""Marks a none that has no row in the file, and so cannot be ranked."""
_STAGE, _CHOSEN, _WORST, _LATER, _ROW = "#stage", "#chosen", "#is worst", "#later", "#place in sets"
_TOP, _BOTTOM, _BUYS = pl.col(TOP), pl.col(BOTTOM), pl.col(BUYS)


def stages_of(rows: pl.DataFrame, dual_response: Literal["chosen", "all"] | None) -> pl.DataFrame:
    """Return a row per occasion, stage and alternative, from each alternative's TOP, BOTTOM, BUYS, INSIDE and IMPLIED.

    The ranks come first, each among what is left; then the worst of the rest; then whether to buy.
    """
    inside, parts = pl.col(INSIDE), list[pl.DataFrame]()
    ranked = inside if dual_response else ~pl.col(IMPLIED)

    def stage(among: pl.Expr, chosen: pl.Expr, *, worst: bool = False, later: bool = True) -> None:
        flags = {_CHOSEN: chosen.fill_null(False), _WORST: pl.lit(worst), _LATER: pl.lit(later)}
        own = rows.filter(among).select(OCCASION, LABEL, pl.lit(len(parts)).alias(_STAGE), **flags)
        parts.append(own.filter((pl.col(_CHOSEN).any() & ((pl.len() > 1) | (not parts))).over(OCCASION)))

    # To buy the best is to prefer it to none, so under `all` the two answers are one choice.
    first = {None: pl.lit(True), "chosen": inside, "all": inside | _BUYS}[dual_response]
    stage(first, _TOP == 1, later=False)
    for rank in range(2, rows.select(_TOP.max().fill_null(0)).item() + 1):
        stage(ranked & (_TOP.is_null() | _TOP.ge(rank)), _TOP.eq(rank))
    for rank in range(1, rows.select(_BOTTOM.max().fill_null(0)).item() + 1):
        stage(ranked & _TOP.is_null() & (_BOTTOM.is_null() | _BOTTOM.ge(rank)), _BOTTOM.eq(rank), worst=True)
    if dual_response == "chosen":
        stage(_BUYS.is_not_null() & (_TOP.eq_missing(1) | ~inside), inside == _BUYS)
    elif dual_response == "all":
        stage(~_BUYS, ~inside, later=False)
    return pl.concat(parts).sort(OCCASION, _STAGE, maintain_order=True)


def count_stages(stages: pl.DataFrame, n_occasions: int) -> Ints:
    return np.bincount(stages.filter(_CHOSEN)[OCCASION], minlength=n_occasions)


def has_worst(stages: pl.DataFrame | None) -> bool:
    return stages is not None and bool(stages[_WORST].any())


@dataclass(frozen=True)
class Stages:
    """The stages of some choice sets. Each has a run of entries, and an entry is one of the sets' rows."""

    rows: Ints
    starts: Ints
    occasions: Ints
    """For each stage, its occasion's number in the dataset."""
    is_later: Bools
    """For each stage, whether it is a further question about its task."""
    chosen: Bools
    signs: Floats
    """-1 where the worst is chosen, which is the best under the opposite utility."""

    @classmethod
    def of(cls, stages: pl.DataFrame, alternatives: pl.DataFrame) -> Self:
        """Return those of the choice sets whose rows have this OCCASION and LABEL."""
        own = alternatives.with_row_index(_ROW).join(stages, on=[OCCASION, LABEL]).sort(OCCASION, _STAGE, _ROW)
        each = own.group_by(OCCASION, _STAGE, maintain_order=True).agg(pl.len(), pl.col(_LATER).first())
        return cls(
            rows=own[_ROW].to_numpy().astype(np.int64),
            starts=starts_of(each["len"].to_numpy().astype(np.int64)),
            occasions=each[OCCASION].to_numpy(),
            is_later=each[_LATER].to_numpy(),
            chosen=own[_CHOSEN].to_numpy(),
            signs=np.where(own[_WORST], -1.0, 1.0),
        )
