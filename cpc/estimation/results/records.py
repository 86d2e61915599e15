"""The records that `fit.json` is made of. A field that is added needs a default, so that older files still open."""

from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from cpc.arrays import Floats
from cpc.model.parameters.groups import AT_A_LIMIT

FORMAT = 1


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Quantity(_Record):
    estimate: float | None
    std_error: float | None


class Parameter(_Record):
    estimate: float
    std_error: float | None
    boundary: bool
    fixed: bool
    unknown: bool = Field(default=False, exclude=True)
    """On the boundary because it ran off or has no data, rather than because it reached a limit."""

    def within(self, limits: tuple[float, float]) -> Self:
        """Return it with `unknown` decided by its limits."""
        at_a_limit = any(abs(self.estimate - end) < AT_A_LIMIT for end in limits)
        return self.model_copy(update={"unknown": self.boundary and not at_a_limit})


class DrawnParameter(Parameter):
    """A posterior mean and deviation. The figures of its draws are None if it is fixed."""

    lower_95: float | None
    upper_95: float | None
    rhat: float | None
    ess: float | None
    ess_tail: float | None


class Sampling(_Record):
    """How a Bayesian fit's chains ran."""

    chains: int
    iterations: int
    """Those of each chain that were kept."""
    warm_up: int
    acceptance: float
    rhat: float
    """The highest, and below, the least effective sample size."""
    ess: float
    root_likelihood: float
    """The geometric mean probability of what was chosen, at each person's own coefficients."""
    checksum: int
    """Of the draws, so that no other fit's are taken for them."""


class DatasetFit(_Record):
    log_likelihood: float | None
    n_people: int
    n_choices: int | float


class Method(_Record):
    """How the estimates came about."""

    errors: str | None
    draws: int | None
    iterations: int
    starts: list[float]
    """The log-likelihood at which each ended."""
    reached_best: int
    dropped: int
    """Starts that were given up because they could not catch the best."""
    n_clusters: int | None = None
    """The groups of `cluster_by`."""
    clusters_share_times: bool = False
    """Whether those groups join different people at one time."""


class Shocks(_Record):
    """The variance of residuals by product and time, as a multiple of what independent people would give."""

    variance_ratio: float
    p_value: float

    @property
    def found(self) -> bool:
        return self.p_value < 0.01


class FirstStageFit(_Record):
    """How well the instruments explain one column in one dataset."""

    dataset: str
    column: str
    instruments: dict[str, Quantity]
    f_statistic: float
    partial_r_squared: float
    n_rows: int


class PathStep(_Record):
    penalty: float
    shifters: list[str]
    loss: float
    """The log-likelihood that left-out people lose against the best step."""


class Selection(_Record):
    """What `shifters: auto` found."""

    chosen: list[str]
    path: list[PathStep]
    failure: str | None = None


class SegmentFit(_Record):
    count: int
    converged: bool
    log_likelihood: float
    n_parameters: int
    aic: float
    bic: float
    caic: float
    starts: int
    reached_best: int


class Trait(_Record):
    """One figure of a segment's profile."""

    dataset: str
    segment: int
    kind: str
    name: str
    value: float | None


class Segmentation(_Record):
    count: int
    criterion: str
    fits: list[SegmentFit]
    profiles: list[Trait]


class PartWorth(_Record):
    segment: int
    attribute: str
    level: str
    part_worth: float | None
    std_error: float | None


class Score(_Record):
    """An item's MaxDiff score. Those of all items sum to 100."""

    item: str
    score: float
    std_error: float | None


class Importance(_Record):
    segment: int
    attribute: str
    range: float | None
    importance: float | None
    low: float | None = None
    high: float | None = None
    """The ends of a numeric attribute's values, between which the range is taken."""
    dataset: str | None = None
    """Whose products give those values. None in a stored fit that ranks only the attributes with levels."""


class IncidenceFit(_Record):
    """The two levels' parts of the log-likelihood. With segments, the upper one's is given the products bought."""

    method: str
    log_likelihood: float
    product_log_likelihood: float
    n_trips: int
    n_opportunities: int


class Summary(_Record):
    """What `cpc estimate --json` prints."""

    format: int = FORMAT
    converged: bool | None
    log_likelihood: float | None
    simulation_error: float | None
    n_parameters: int
    n_people: int
    n_choices: int | float
    aic: float | None
    bic: float | None
    caic: float | None
    criteria_reason: str | None = None
    """Why the log-likelihood and the criteria are null."""
    datasets: dict[str, DatasetFit]
    parameters: dict[str, Annotated[DrawnParameter | Parameter, Field(union_mode="left_to_right")]]
    derived: dict[str, Quantity]
    selection: Selection | None
    segments: Segmentation | None
    part_worths: list[PartWorth]
    importance: list[Importance]
    scores: list[Score] = []
    incidence: IncidenceFit | None = None
    shocks: Shocks | None = None
    shocks_reason: str | None = None
    """Why `shocks` is null. A fit that an earlier version stored has neither."""
    first_stages: list[FirstStageFit] = []
    method: Method
    sampling: Sampling | None = None
    notes: list[str]
    warnings: list[str]


class Fingerprint(_Record):
    """Hashes of one dataset's estimation sample."""

    choices: str
    terms: dict[str, str]
    covariates: dict[str, str]


class SampleRecord(_Record):
    """What the estimates rest on. A later command compares it with what the spec and files now give."""

    levels: dict[str, dict[str, Any]]
    centring: dict[str, dict[str, float]]
    fingerprints: dict[str, Fingerprint]
    merges_units: bool = False


class Covariance(_Record):
    names: list[str]
    matrix: list[list[float]]

    @cached_property
    def array(self) -> Floats:
        return np.array(self.matrix)
