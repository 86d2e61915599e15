"""A model: a utility, a choice rule, tastes and dataset links. It holds no tables, and scores any choice sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpc.arrays import Bools, Floats
from cpc.data.dataset import Dataset
from cpc.data.variables import dependencies_of
from cpc.model.link import Link
from cpc.model.parameters.groups import Parameters
from cpc.model.protocols import ChoiceRule, Tastes
from cpc.model.state.experience.history import exposure_of
from cpc.model.state.experience.tracker import Experience
from cpc.model.state.memory import Memory
from cpc.model.state.protocol import Remembering, State
from cpc.model.tastes.distributions import Distribution
from cpc.model.tastes.money import taste_names
from cpc.model.tastes.shared import SharedTastes
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.covariates import Covariates
from cpc.model.utility.terms import Utility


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
_FUSED_ROWS = 2**18


@dataclass(frozen=True)
class Model:
    """Everything that turns parameters and choice sets into probabilities."""

    utility: Utility
    covariates: Covariates
    rule: ChoiceRule
    tastes: Tastes
    distributions: Sequence[Distribution]
    """Of each of the K coefficients. One that is not random is normal, with no deviation."""
    links: Mapping[str, Link]
    parameters: Parameters
    shared: SharedTastes | None = None
    """The tastes of the people who are in several datasets."""

    @property
    def n_coefficients(self) -> int:
        """K: the utility's, and those of the states and the rule."""
        return len(self.distributions)

    @property
    def distribution_of(self) -> dict[str, Distribution]:
        """The distribution of each of the utility's coefficients, by name."""
        return dict(zip(self.utility.coefficients, self.distributions, strict=False))

    @cached_property
    def parameter_of(self) -> dict[str, str]:
        """For each of the utility's coefficients, the plain name of the parameter that is its taste's mean."""
        return dict(
            zip(self.utility.coefficients, taste_names(self.utility, self.tastes.underlying.money), strict=True)
        )

    @property
    def simulated(self) -> bool:
        """Whether the likelihood depends on draws."""
        return self.tastes.simulated or self.rule.simulated

    @property
    def block_size(self) -> tuple[int, int]:
        """The most people and rows in a block of the likelihood. A fused kernel's rows need not stay in the cache."""
        people, rows = self.tastes.block_size
        is_fused = self.rule.fused and not self.simulated and self.utility.experienced is None
        return people, _FUSED_ROWS if is_fused else rows

    @property
    def schedule(self) -> DrawSchedule:
        return _OVER_SEQUENCES if self.rule.simulated else _OVER_TASTES

    def inputs(self, theta: Floats, dataset: str, covariates: Floats) -> Floats:
        """Return the inputs of the tastes for people of a dataset with these covariates, (n, inputs)."""
        return self.links[dataset].inputs(self.parameters.for_model(theta), covariates)

    def occurring_in(self, choices: ChoiceArrays) -> Bools:
        """Tell which of the K coefficients these choices may depend on: all but the utility's that no row has."""
        occurs = np.arange(self.n_coefficients) >= len(self.utility.coefficients)
        for own in (choices, *([choices.trip_arrays.seen] if choices.trip_arrays else [])):
            occurs[own.column[own.value != 0]] = True
        return occurs

    def states(self, dataset: Dataset) -> list[State]:
        """List what people carry between this dataset's occasions, in the order in which each acts on a visit."""
        used = dependencies_of(self.utility.columns, dataset.variables).steps
        states: list[State] = [Memory(variable, dataset) for variable in used if isinstance(variable, Remembering)]
        if (attractions := self.utility.attractions(dataset)) and (exposure := exposure_of(dataset)):
            states.append(Experience(self.utility.experienced or (), attractions, exposure))
        return [*states, *self.rule.states(self.utility, dataset)]
