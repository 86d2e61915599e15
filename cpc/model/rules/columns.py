"""Marks: what a choice rule must know of each row, beside its utility."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cpc.arrays import Keys
from cpc.data.attributes import refuse_idle_attribute
from cpc.data.casts import as_flags, as_labels, codes
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import LABEL, LIKE
from cpc.data.dataset import Dataset
from cpc.errors import InputError, SpecError, not_in_fitted, suggest
from cpc.model.utility.smoothed_terms import estimated_loyalties
from cpc.spec.rules import Promotion

DISPLAY, FEATURE, PRICE_CUT, OUTSIDE = 1, 2, 4, 8


class RuleColumns(Protocol):
    @property
    def columns(self) -> tuple[str, ...]:
        """The user's columns or variables that they come from."""

    def of(self, choice_sets: ChoiceSets) -> NDArray: ...

    def check(self, fitted: Sequence[Dataset]) -> None:
        """Refuse an estimation sample that cannot identify the rule."""


@dataclass(frozen=True)
class PromotionFlags:
    """The sum of the bits that apply to the row. A dataset that lacks a column has no such signal."""

    section: Promotion

    @property
    def columns(self) -> tuple[str, ...]:
        return self.section.display, self.section.feature, self.section.price_cut

    def of(self, choice_sets: ChoiceSets) -> NDArray[np.int16]:
        rule_columns = np.where(choice_sets.inside, 0, OUTSIDE)
        for bit, name in zip((DISPLAY, FEATURE, PRICE_CUT), self.columns, strict=True):
            rule_columns += bit * _flags(choice_sets, name) if name in choice_sets.dataset.names else 0
        return rule_columns.astype(np.int16)

    def check(self, fitted: Sequence[Dataset]) -> None:
        known = [name for dataset in fitted for name in dataset.names]
        for role, name in self.section:
            key, having = ("choice", "promotion", role), [dataset for dataset in fitted if name in dataset.names]
            if not having:
                raise not_in_fitted(key, [name], known)
            if any(estimated_loyalties([name], dataset.variables) for dataset in having):
                raise SpecError(key, f"'{name}' depends on a loyalty. Name a 0/1 column of the shelf.")
            if not any(
                _flags(choice_sets, name).any() for dataset in having for choice_sets in dataset.fitted_batches()
            ):
                raise SpecError(
                    key,
                    f"'{name}' is never 1 in the estimation sample, so its effect cannot be estimated. "
                    "Name another column, or fit a logit.",
                )


@dataclass(frozen=True)
class NestNumbers:
    """The row's nest, counted from 1; 0 for a product in none. An added product joins the one it is `like`."""

    nests: Mapping[str, Collection[str]]

    columns = ()

    def of(self, choice_sets: ChoiceSets) -> NDArray[np.int16]:
        numbers = {name: number for number, names in enumerate(self.nests.values(), 1) for name in names}
        own, like = (
            pl.col(name).replace_strict(numbers, default=None, return_dtype=pl.Int16) for name in (LABEL, LIKE)
        )
        return choice_sets.raw({LABEL, LIKE}).select(pl.coalesce(own, like, 0)).to_series().to_numpy().astype(np.int16)

    def check(self, fitted: Sequence[Dataset]) -> None:
        known = sorted({name for dataset in fitted for name in dataset.shelves[LABEL].unique()})
        for nest, names in self.nests.items():
            for name in sorted(set(names) - set(known)):
                raise SpecError(("choice", "nested", nest), f"there is no product '{name}'. {suggest(name, known)}")
            if set(names) == set(known):
                raise SpecError(
                    ("choice", "nested", nest), "holds every alternative, so it only rescales utility. Leave some out."
                )


@dataclass(frozen=True)
class ErrorComponents:
    """A key for the row's product, and one for its level of each attribute; 0 where it has none."""

    columns: tuple[str, ...]

    def of(self, choice_sets: ChoiceSets) -> Keys:
        known = [name for name in self.columns if name in choice_sets.dataset.names]
        frame, keys = (
            choice_sets.columns([LABEL, *known]),
            np.zeros((choice_sets.size, 1 + len(self.columns)), np.uint64),
        )
        for k, name in enumerate([LABEL, *self.columns]):
            if k and name not in known:
                continue
            labels, rows = as_labels(frame[name]), choice_sets.inside | (k == 0)
            if (empty := labels.is_null().to_numpy() & rows).any():
                raise choice_sets.dataset.empty_value(name, choice_sets.row(int(empty.argmax())))
            levels = (labels := labels.filter(rows)).unique().to_list()
            digests = b"".join(hashlib.blake2b(f"{k}:{level}".encode(), digest_size=8).digest() for level in levels)
            keys[rows, k] = np.frombuffer(digests, "<u8")[codes(labels, levels).to_numpy()]
        return keys

    def check(self, fitted: Sequence[Dataset]) -> None:
        for index, name in enumerate(self.columns):
            refuse_idle_attribute(name, ("choice", "probit", "attributes", index), fitted)


def _flags(choice_sets: ChoiceSets, name: str) -> NDArray[np.bool_]:
    values = choice_sets.columns([name])[name]
    flags = as_flags(values)
    if (bad := flags.is_null().to_numpy() & choice_sets.inside).any():
        index, dataset = int(bad.argmax()), choice_sets.dataset
        if values[index] is None:
            raise dataset.empty_value(name, choice_sets.row(index))
        row = choice_sets.row(index)
        raise InputError(
            f"{dataset.origin_of(name).place(row)}: '{name}' is {values[index]!r} for '{row[LABEL]}', but the "
            f"promotion rule needs 0 or 1. "
            f"Correct it, or name a variable that is 1 when promoted, such as `{name} > 0` if 0 means not."
        )
    return flags.fill_null(False).to_numpy() & choice_sets.inside
