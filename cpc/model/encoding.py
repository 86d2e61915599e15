"""What a model learns from its estimation sample before it is fitted, and how that is stored with a fit."""

from collections.abc import Iterable
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from cpc.model.utility.covariates import Covariates
from cpc.model.utility.terms import Factor, Levels, Term, Utility


class StoredTerms(BaseModel):
    """The terms of a utility, with the levels that have a coefficient, and all levels that were seen."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    terms: tuple[Term, ...]
    levels: dict[str, Levels]

    @classmethod
    def of(cls, utility: Utility) -> Self:
        return cls.model_construct(terms=utility.terms, levels=dict(utility.levels))


class Encoding(BaseModel):
    """How columns become numbers. With the spec, it is all that a model is built from."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    utility: StoredTerms
    trips: StoredTerms | None = None
    """The trips' own columns in the buy-now utility."""
    smoothed: tuple[str, ...] = ()
    """The loyalties whose smoothing constants are estimated."""
    loyalty_levels: dict[str, dict[str, int]] = {}
    """By dataset and loyalty, how many levels share a newcomer's start."""
    covariate_levels: dict[str, Levels | None] = {}
    initial_membership: tuple[str, ...] = ()
    """The covariates of membership that are initial shares."""
    origins: dict[str, list[float]] = {}
    """What each dataset's covariates are centred on."""
    column_ranges: list[float] = []
    """The typical range of each coefficient's column within a choice set."""
    covariate_scales: list[float] = []
    identified: dict[str, list[bool]] = {}
    """For each fitted dataset, the coefficients that it identifies alone."""
    trip_products: list[list[float]] = []
    """The cross-products of the buy-now columns."""

    def with_controls(self, names: Iterable[str]) -> Self:
        """Return it with a term for each of these variables, which are first-stage residuals or initial shares."""
        controls = [Term(name, (Factor(name),), is_control=True) for name in names]
        utility = self.utility.model_copy(update={"terms": (*self.utility.terms, *controls)})
        return self.model_copy(update={"utility": utility})

    @property
    def covariates(self) -> Covariates:
        return Covariates(self.covariate_levels, {name: np.array(own) for name, own in self.origins.items()})
