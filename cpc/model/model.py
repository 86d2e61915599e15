"""The graph: tables -> variables -> utility -> choice rule -> tastes -> dataset link -> likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cpc.arrays import Bools, Floats
from cpc.data.columns import UNITS
from cpc.estimation.sample import Sample
from cpc.model.link import Link
from cpc.model.parameters.groups import Parameters
from cpc.model.protocols import ChoiceRule, Tastes


@dataclass(frozen=True)
class DrawSchedule:
    """How many draws a person suit the stages of a search, and how much simulation variance is then allowed."""

    coarse: int
    medium: int
    most: int
    variance_each: float
    resamples: bool = False
    """If so, each set of draws has a surface of its own, whose curvature no other set can stand in for."""


_OVER_TASTES = DrawSchedule(32, 128, 8_192, 8e-5)
"""A deviation under 0.3 for 1,000 people."""
_OVER_SEQUENCES = DrawSchedule(128, 512, 2_048, 8e-4, resamples=True)
"""Few particles leave too few distinct paths through a long history, and each is costly."""


@dataclass(frozen=True)
class Graph(Sample):
    rule: ChoiceRule
    tastes: Tastes
    signs: Floats
    """For each coefficient: 1 if it is lognormal, -1 if negative lognormal, else 0."""
    links: Mapping[str, Link]
    parameters: Parameters

    @property
    def simulated(self) -> bool:
        """Whether the likelihood depends on draws."""
        return self.tastes.simulated or self.rule.simulated

    @property
    def merges_units(self) -> bool:
        """Whether the likelihood takes several units of some fitted occasion for one event."""
        datasets = (self.datasets[name] for name in self.fitted if not self.rule.counts_units)
        return any(not data.occasions[UNITS][data.estimation_sample].is_in([0.0, 1.0]).all() for data in datasets)

    @property
    def schedule(self) -> DrawSchedule:
        return _OVER_SEQUENCES if self.rule.simulated else _OVER_TASTES

    def inputs(self, theta: Floats, dataset: str, covariates: Floats) -> Floats:
        return self.links[dataset].inputs(self.parameters.for_model(theta), covariates)

    def occurring(self, dataset: str) -> Bools:
        """Which coefficients matter in a fitted dataset: those of terms that vary there, and all beyond the terms."""
        occurs = self.variation[dataset].occurs
        return np.pad(occurs, (0, len(self.signs) - len(occurs)), constant_values=True)
