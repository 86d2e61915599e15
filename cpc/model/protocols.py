"""What the parts of a model promise each other, and all that forecasts and decisions know of them.

Shapes use n people, K coefficients and R draws. The K coefficients are the utility's, then those of the states, then
the choice rule's; `build_model` hands each part its places.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol, Self

import numpy as np

from cpc.arrays import Bools, Floats, Ints, Keys, runs
from cpc.data.dataset import Dataset
from cpc.model.parameters.groups import ParameterGroup
from cpc.model.parameters.labels import Label
from cpc.model.state.protocol import State
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.terms import Utility

if TYPE_CHECKING:
    from cpc.model.tastes.underlying import UnderlyingNormal

Formula = Callable[[Mapping[str, float]], float]
"""A function of the parameters, by name."""


class Estimate(Protocol):
    @property
    def estimate(self) -> float: ...

    @property
    def std_error(self) -> float | None: ...


@dataclass(frozen=True)
class People:
    """Some people of one dataset, with the choices that they are known to have made."""

    dataset: str
    rows: Ints
    """Their rows in the dataset's people."""
    choices: ChoiceArrays
    covariates: Floats
    weights: Floats
    keys: Keys
    """What each person's draws are derived from."""
    shared: tuple[ChoiceArrays, ...] = ()
    """Where their tastes are the same in several datasets: their choices in each of those."""

    def __len__(self) -> int:
        return len(self.rows)

    def of(self, part: slice) -> Self:
        return type(self)(
            self.dataset,
            self.rows[part],
            self.choices.of(part),
            self.covariates[part],
            self.weights[part],
            self.keys[part],
            tuple(choices.of(part) for choices in self.shared),
        )

    def taking(self, places: Ints) -> Self:
        """Return the people at these places. One at -1 has no choices."""
        own = {name: getattr(self, name)[places] for name in ("rows", "covariates", "weights", "keys")}
        return replace(self, choices=self.choices.taking(places), **own)

    def blocks(self, most_people: int, most_rows: int) -> Iterator[slice]:
        return runs(self.choices.person_row_start, most_people, most_rows)


@dataclass(frozen=True)
class Draws:
    """How many draws to take for each person, and from which stream."""

    count: int
    stream: int = 0
    """Different streams are independent."""
    plain: bool = False
    """Draw from the population, ignoring the person's choices."""
    in_turn: bool = False
    """Give people successive runs of one sequence, numbered by their keys, so that few draws each make even totals."""


@dataclass(frozen=True)
class TasteSample:
    """Weighted draws of some people's coefficients."""

    coefficients: Floats
    """(n, K, R)"""
    weights: Floats
    """(n, R), summing to 1 for each person"""
    n_segments: int = 1
    """Each has R / n_segments of the draws, in turn."""

    def of(self, people: slice | Ints) -> Self:
        return replace(self, coefficients=self.coefficients[people], weights=self.weights[people])

    def segments(self) -> list[Self]:
        """Split the draws by segment. Each keeps the weight that it has here."""
        parts = zip(
            np.split(self.coefficients, self.n_segments, axis=2), np.hsplit(self.weights, self.n_segments), strict=True
        )
        return [type(self)(*part) for part in parts]

    def membership(self) -> Floats:
        """Return each person's probability of each segment, (n, segments)."""
        return self.weights.reshape(len(self.weights), self.n_segments, -1).sum(axis=2)

    def mean(self) -> Floats:
        """(n, K)"""
        return (self.coefficients @ self.weights[:, :, None])[:, :, 0]


class ChoiceRule(Protocol):
    """From coefficients to choices."""

    @property
    def name(self) -> str: ...

    @property
    def parameters(self) -> Sequence[ParameterGroup]: ...

    @property
    def simulated(self) -> bool:
        """Whether its likelihood depends on draws."""

    @property
    def proportional(self) -> bool:
        """Whether, for given tastes, a row gains from all others in proportion to their shares, as in the logit."""

    @property
    def fused(self) -> bool:
        """Whether, under fixed tastes, one kernel takes each person all the way from coefficients to a gradient."""

    @property
    def counts_units(self) -> bool:
        """Whether each unit is a choice. If not, its likelihood is that of the set of products bought."""

    @property
    def incidence(self) -> "Incidence | None":
        """Its model of how many units a trip buys, if it has one."""

    @property
    def n_starts(self) -> int:
        """How many to try by default, with one segment."""

    def dependent(self) -> dict[str, list[str]]:
        """Each of its parameters whose effect in the sample is a combination of others', and those."""

    def restart(self, rng: np.random.Generator, sign: int) -> dict[str, float]:
        """Values for one segment that may lead to another maximum."""

    def derived(self) -> dict[Label, Formula]:
        """Return the quantities to report for each segment."""

    def states(self, utility: Utility, dataset: Dataset) -> list[State]:
        """List what the rule itself carries from one of this dataset's occasions to the next."""

    def shares(self, choices: ChoiceArrays, utility: Floats, coefficients: Floats) -> Floats:
        """Return each row's probability at these utilities, (R, rows)."""

    def cautions(self, estimates: Mapping[str, Estimate]) -> list[str]:
        """Warnings about one segment's estimates, without the full stop."""

    def scorer(
        self, choices: ChoiceArrays, keys: Keys, coefficients: Floats, previous: "Scorer | None" = None
    ) -> "Scorer":
        """For these people, near these coefficients. `previous`, for the same people, saves work."""

    def chain_scorer(self, choices: ChoiceArrays, keys: Keys, coefficients: Floats) -> "Scorer":
        """The same for a sampler, whose few draws are its chains, and may differ in any coefficient."""

    def probabilities(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        """Each row's probability."""

    def purchases(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        """The same or, on trips, where the rule also says how many units are bought, each row's expected units."""

    def demand_against(self, rivals: ChoiceArrays, margins: Floats, tastes: TasteSample) -> "Demand":
        """Do once the work on the rows that stay the same while others are tried. Each has a margin."""


class Incidence(Protocol):
    """The decision to buy now, on choices that come with their trips."""

    @property
    def group(self) -> ParameterGroup:
        """Its own parameters."""

    def chances_of_outcomes(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        """Return the probability of what happened at each opportunity to buy."""

    def moments_of_units(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        """Return the mean and the mean square of each trip's units, (2, trips)."""


class Scorer(Protocol):
    """A rule's log-likelihood of some people's choices, at any coefficients."""

    def log_likelihood(self, coefficients: Floats, draws: Draws) -> Floats:
        """(n, R) from coefficients (n, K, R). The draws are for a rule that is simulated."""

    def with_gradient(self, coefficients: Floats, draws: Draws) -> tuple[Floats, Floats]:
        """The same, and its gradient (n, K, R)."""


class Demand(Protocol):
    """Purchases on shelves of which only some rows change."""

    def __call__(self, entrants: ChoiceArrays) -> tuple[Floats, Floats]:
        """For more rows of the same occasions: their `purchases`, and each occasion's margin on the rivals."""


class TasteDistribution(Protocol):
    """What is known of some people's tastes."""

    def sample(self, draws: Draws) -> TasteSample: ...

    def as_function(self, draws: Draws) -> "DrawFunction":
        """A cheap sample at any nearby inputs, for carrying parameter uncertainty into forecasts."""


class DrawFunction(Protocol):
    """The same draws as a smooth function of the inputs (n, inputs)."""

    def __call__(self, inputs: Floats) -> TasteSample: ...


class Posterior(TasteDistribution, Protocol):
    """Tastes given the people's choices. It also integrates those choices' likelihood, at any nearby inputs."""

    def log_likelihood(self, inputs: Floats, draws: Draws) -> Floats:
        """Return each person's log-likelihood, (n,)."""

    def within_segments(self, inputs: Floats, draws: Draws) -> Floats:
        """Return each person's log-likelihood if they were in each segment, (n, segments)."""

    def with_gradient(self, inputs: Floats, draws: Draws) -> tuple[Floats, Floats]:
        """The same, and its exact gradient in the inputs."""


class Tastes(Protocol):
    """From a person's inputs to coefficients.

    The inputs are a row per person that the dataset link fills: K means, then this node's parameters, then the
    log of the dataset's scale.
    """

    @property
    def simulated(self) -> bool:
        """Whether results depend on draws."""

    @property
    def learns(self) -> bool:
        """Whether a person's choices say anything about their tastes."""

    @property
    def n_inputs(self) -> int: ...

    @property
    def n_segments(self) -> int: ...

    @property
    def block_size(self) -> tuple[int, int]:
        """The most people and rows to work on at once."""

    @property
    def underlying(self) -> "UnderlyingNormal":
        """The normal vector that the coefficients are a function of."""

    def describe(self) -> str: ...

    def restricted_to(self, occurring: Bools) -> Self:
        """The same node for data in which only some coefficients matter."""

    def live_inputs(self, occurring: Bools) -> Bools:
        """Which inputs the likelihood of such data depends on."""

    def posterior(
        self, rule: ChoiceRule, people: People, inputs: Floats, previous: Posterior | None = None
    ) -> Posterior:
        """`previous`, for the same people at nearby inputs, saves work."""

    def mean(self, inputs: Floats) -> Floats:
        """The population's mean coefficients, (n, K)."""

    def by_segment(self, inputs: Floats) -> TasteSample:
        """The same within each segment, and the segments' shares."""

    def population(self, people: People, inputs: Floats) -> TasteDistribution: ...

    def at_mode(self, rule: ChoiceRule, people: People, inputs: Floats, identified: Bools) -> TasteDistribution:
        """The posterior mode of the identified coefficients, and the population's spread in the others."""
