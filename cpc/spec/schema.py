"""The spec as a whole."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, StrictBool, model_validator

from cpc.errors import InputError, Key, SpecError, suggest
from cpc.spec.base import Count, Names, Number, Section, Text
from cpc.spec.datasets import DatasetSpec, Definition, Variables
from cpc.spec.decisions import Pricing, ProductLine, Promotions, Scenario
from cpc.spec.document import IN_PYTHON, Source
from cpc.spec.frames import Frame
from cpc.spec.markets import MarketSpec
from cpc.spec.rules import Experience, Incidence, Rule

QUESTIONS = ("markets", "scenarios", "pricing", "line", "promotions")
"""The sections that a fit does not depend on."""

_OF_ONE_SEGMENT = ("segment(", "share(", "membership(")
Distribution = Literal["normal", "lognormal", "negative_lognormal"]


class Prior(Section):
    """An inverse Wishart on the covariance of tastes, with `scale` times the identity for its scale matrix."""

    df: Annotated[Number, Field(gt=0)]
    scale: Annotated[Number, Field(gt=0)]


class Estimation(Section):
    method: Literal["maximum_likelihood", "bayes"] = "maximum_likelihood"
    prior: Prior | None = None
    draws: Annotated[Count, Field(ge=2, le=2**20)] | None = None
    integration: Literal["adaptive", "plain"] = "adaptive"
    starts: Count | None = None
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 1
    errors: Literal["hessian", "robust", "bootstrap"] = "hessian"
    weights: Literal["frequency", "sampling"] | None = None
    cluster_by: Names = ()
    replicates: Annotated[Count, Field(ge=2)] = 200
    max_iterations: Count = 2_000


SegmentCount = Annotated[Count, Field(le=30)]


class Segments(Section):
    count: Annotated[
        tuple[SegmentCount, ...],
        Field(min_length=1),
        BeforeValidator(
            lambda value: value if isinstance(value, list | tuple) else [value], json_schema_input_type=int | list[int]
        ),
    ]
    criterion: Literal["caic", "bic", "aic"] = "caic"
    membership: Names = ()


class Spec(Section):
    """A validated spec. Make one with `cpc.load_spec`."""

    datasets: Annotated[dict[str, DatasetSpec], Field(min_length=1)]
    variables: Variables = {}
    utility: Annotated[Names, Field(min_length=1)]
    base: dict[str, Text] = {}
    random: Names | dict[str, Distribution] = ()
    correlated: StrictBool = False
    wtp_space: Text | None = None
    covariates: Names | dict[str, Names] = ()
    center: Literal["target", "per_dataset"] = "target"
    segments: Annotated[
        Segments,
        BeforeValidator(
            lambda value: value if isinstance(value, dict | Segments) else {"count": value},
            json_schema_input_type=Segments | int | list[int],
        ),
    ] = Field(default_factory=lambda: Segments(count=(1,)))
    shifters: Literal["auto"] | dict[str, Names] = {}
    same_people: Names = ()
    instruments: dict[str, Annotated[Names, Field(min_length=1)]] = {}
    initial_shares: StrictBool = False
    reference: Text | None = None
    target: Text | None = None
    choice: Rule | Literal["logit"] = "logit"
    experience: Experience | None = None
    incidence: Incidence | None = None
    start: dict[str, Number] = {}
    fixed: dict[str, Number] = {}
    estimation: Estimation = Estimation()
    markets: dict[str, MarketSpec] = {}
    scenarios: dict[str, Scenario] = {}
    pricing: Pricing | None = None
    line: ProductLine | None = None
    promotions: Promotions | None = None

    _source: Source = PrivateAttr(default=IN_PYTHON)

    @property
    def source(self) -> Source:
        return self._source

    @property
    def frames(self) -> list[Frame]:
        """The tables that it holds in place of files."""
        sections = (*self.datasets.values(), *self.markets.values())
        return [value for section in sections for _, value in section if isinstance(value, Frame)]

    @property
    def rule(self) -> Rule:
        """For the logit, one with nothing set."""
        return self.choice if isinstance(self.choice, Rule) else Rule.model_construct()

    @property
    def fitted(self) -> list[str]:
        return [name for name, dataset in self.datasets.items() if dataset.fit]

    @property
    def reference_name(self) -> str:
        return self.reference or self.fitted[0]

    @property
    def target_name(self) -> str:
        return self.target or list(self.datasets)[-1]

    @property
    def listed_shifters(self) -> dict[str, tuple[str, ...]]:
        return self.shifters if isinstance(self.shifters, dict) else {}

    @property
    def automatic(self) -> list[str]:
        """The datasets whose shifters are to be chosen."""
        linked = [name for name in self.fitted if name != self.reference_name]
        return [name for name in linked if self.shifters == "auto" or self.listed_shifters.get(name) == ("auto",)]

    @property
    def priced_market(self) -> str | None:
        """The market that `pricing` is about: its own, or its scenario's."""
        if self.pricing is None:
            return None
        return self.pricing.market or self.scenarios.get(self.pricing.scenario or "", Scenario()).market

    def has_experience(self, dataset: str) -> bool:
        return self.experience is not None and dataset in (self.experience.datasets or self.datasets)

    def variables_of(self, dataset: str) -> list[tuple[Key, str, Definition]]:
        """Each variable's key, name and definition, in the order of evaluation."""
        sections = {
            ("variables",): self.variables,
            ("datasets", dataset, "variables"): self.datasets[dataset].variables,
        }
        return [((*key, name), name, rule) for key, rules in sections.items() for name, rule in rules.items()]

    def without(self, names: Collection[str], **simpler: Any) -> Self:
        """Return it with some keys replaced, and with no `start` or `fixed` value for these parameters."""
        given = {"start": self.start, "fixed": self.fixed}
        values = {key: {name: v for name, v in own.items() if name not in names} for key, own in given.items()}
        return self.model_copy(update=simpler | values)

    def with_segments(self, count: int) -> Self:
        """Return it with this count. Values for single segments belong to its own count, and are left out of others."""
        of_one = [name for name in (*self.start, *self.fixed) if name.startswith(_OF_ONE_SEGMENT)]
        segments = self.segments.model_copy(update={"count": (count,)})
        return self.without(() if count in self.segments.count else of_one, segments=segments)

    def resolved(self) -> dict[str, Any]:
        """Plain values with every default filled in, valid as a spec again. A frame is named by its hash."""
        return self.model_dump(mode="json", by_alias=True)

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Give the file and line to errors that name a key of this spec."""
        try:
            yield
        except SpecError as error:
            raise InputError(f"{self.source.place(error.key)}: {error}") from None

    @model_validator(mode="before")
    @classmethod
    def _with_a_markets_tastes(cls, keys: Any) -> Any:
        """A market is priced for the population by default, which needs no data."""
        try:
            pricing = keys["pricing"]
            if pricing.get("market") or keys["scenarios"][pricing["scenario"]]["market"]:
                return keys | {"pricing": {"tastes": "population"} | pricing}
        except (LookupError, TypeError, AttributeError):  # Its absence is usual, and a wrong type is refused later.
            pass
        return keys

    @model_validator(mode="after")
    def _markets_exist(self) -> Self:
        for name, market in self.markets.items():
            if market.dataset is not None and market.dataset not in self.datasets:
                hint = suggest(market.dataset, self.datasets)
                raise SpecError(("markets", name, "dataset"), f"there is no dataset '{market.dataset}'. {hint}")
        users: dict[Key, Scenario | Pricing] = {("scenarios", name): own for name, own in self.scenarios.items()}
        for key, user in (users | ({("pricing",): self.pricing} if self.pricing else {})).items():
            if user.market is not None and user.market not in self.markets:
                hint = suggest(user.market, self.markets)
                raise SpecError((*key, "market"), f"there is no market '{user.market}'. {hint}")
            if user.period and (user.market or (user is self.pricing and self.priced_market)):
                raise SpecError((*key, "period"), "a market has no periods. Remove the key.")
        scenario = self.scenarios.get(self.pricing.scenario or "") if self.pricing else None
        if scenario and scenario.market not in (None, self.priced_market):
            raise SpecError(("pricing", "market"), "its scenario has another market. Keep one of them.")
        return self

    @model_validator(mode="after")
    def _link_is_sound(self) -> Self:
        if not self.fitted:
            raise SpecError(("datasets",), "every dataset has `fit: false`. Fit at least one.")
        named: dict[Key, str | None] = {("reference",): self.reference, ("target",): self.target}
        named |= {("shifters", name): name for name in self.listed_shifters}
        for user, dataset in self.datasets.items():
            if dataset.usage and (source := dataset.usage.source or user) not in self.datasets:
                key: Key = ("datasets", user, "usage", "from")
                raise SpecError(key, f"there is no dataset '{source}'. {suggest(source, self.datasets)}")
        for key, name in named.items():
            if name is not None and name not in self.datasets:
                raise SpecError(key, f"there is no dataset '{name}'. {suggest(name, self.datasets)}")
            if name is not None and key != ("target",) and name not in self.fitted:
                raise SpecError(key, f"'{name}' has `fit: false`, so it has no link to estimate. Name another.")
        if self.listed_shifters.get(self.reference_name):
            raise SpecError(
                ("shifters", self.reference_name),
                "the reference dataset has no shift. Shift another dataset, or change `reference`.",
            )
        if self.shifters == "auto" and len(self.fitted) < 2:
            raise SpecError(("shifters",), "there is only one fitted dataset, so nothing to shift. Remove the key.")
        if self.correlated and not self.random:
            raise SpecError(("correlated",), "there are no random terms to correlate. Add `random`.")
        return self

    @model_validator(mode="after")
    def _shocks_suit_the_rest(self) -> Self:
        asked: dict[Key, Any] = {
            ("estimation", "cluster_by"): self.estimation.cluster_by,
            ("instruments",): self.instruments,
        }
        for key in filter(asked.get, asked):
            if self.rule.probit:
                raise SpecError(key, "does not combine with `probit`, whose likelihood is simulated. Use another rule.")
            if self.incidence and self.incidence.method == "sequential":
                raise SpecError(key, "does not combine with a sequential fit. Use `incidence.method: joint`.")
        if self.estimation.cluster_by and self.estimation.errors == "bootstrap":
            raise SpecError(
                ("estimation", "errors"), "the bootstrap resamples people, and cannot follow `cluster_by`. Remove one."
            )
        return self

    @model_validator(mode="after")
    def _money_suits_the_rest(self) -> Self:
        if self.wtp_space is None:
            return self
        if self.wtp_space not in self.utility:
            hint = suggest(self.wtp_space, self.utility)
            raise SpecError(("wtp_space",), f"'{self.wtp_space}' is not a term of `utility`. {hint}")
        if self.automatic:
            raise SpecError(("wtp_space",), "does not combine with `shifters: auto`. List the shifters.")
        return self

    @model_validator(mode="after")
    def _same_people_suit_the_rest(self) -> Self:
        for index, name in enumerate(self.same_people):
            if name not in self.fitted:
                raise SpecError(
                    ("same_people", index), f"there is no fitted dataset '{name}'. {suggest(name, self.fitted)}"
                )
        clashes = {
            "needs two different datasets or more. Name each once": len(set(self.same_people))
            < max(2, len(self.same_people)),
            "shares people's `random` tastes, and there are none. Add some": not self.random,
            "does not combine with `segments`. Use `random` alone": max(self.segments.count) > 1,
            "does not combine with `incidence`. Remove one of them": self.incidence,
            "does not combine with `shifters: auto`. List the shifters": self.automatic,
            "does not combine with `instruments`. Remove one of them": self.instruments,
            "does not combine with `estimation.cluster_by`. Remove one of them": self.estimation.cluster_by,
            "needs one origin for the covariates. Remove `center`": self.center == "per_dataset" and self.covariates,
        }
        for problem in filter(clashes.get, clashes) if self.same_people else ():
            raise SpecError(("same_people",), f"{problem}.")
        return self

    @model_validator(mode="after")
    def _bayes_suits_the_rest(self) -> Self:
        settings = self.estimation
        if settings.prior and (settings.method != "bayes" or not self.random):
            raise SpecError(
                ("estimation", "prior"), "is for `random` tastes under `method: bayes`. Add those, or remove it."
            )
        obstacles: dict[Key, tuple[Any, str]] = {
            ("segments",): (max(self.segments.count) > 1, "segments swap their labels between draws"),
            ("choice", "probit"): (self.rule.probit, "its likelihood is simulated"),
            ("shifters",): (self.automatic, "`auto` chooses among maxima. List the shifters"),
            ("instruments",): (self.instruments, "the draws would leave out the first stage's uncertainty"),
            ("incidence", "method"): (self.incidence and self.incidence.method == "sequential", "it samples `joint`"),
            ("estimation", "cluster_by"): (settings.cluster_by, "a posterior has no clustered errors"),
            ("estimation", "errors"): (settings.errors != "hessian", "its errors are the posterior's deviations"),
            ("estimation", "weights"): (
                settings.weights == "sampling",
                "a posterior has no place for sampling weights",
            ),
            ("estimation", "starts"): (settings.starts, "its chains choose their own"),
        }
        for key, (is_asked, reason) in obstacles.items() if settings.method == "bayes" else ():
            if is_asked:
                raise SpecError(key, f"does not combine with `estimation.method: bayes`: {reason}. Remove one of them.")
        return self

    @model_validator(mode="after")
    def _rule_suits_the_rest(self) -> Self:
        if not isinstance(self.choice, Rule):
            return self
        if self.random and self.choice.probit:
            raise SpecError(
                ("choice",),
                "`probit` and `random` tastes do not combine: the probit's likelihood is itself simulated, so every "
                "draw of the tastes would need a simulation of its own. Use `segments`, or another rule.",
            )
        if self.choice.probit and self.estimation.integration == "plain":
            raise SpecError(("estimation", "integration"), "plain draws cannot integrate the probit. Remove the key.")
        if (promotion := self.choice.promotion) and promotion.price_cut not in self.utility:
            raise SpecError(
                ("choice", "promotion", "price_cut"),
                f"'{promotion.price_cut}' must also be a term of `utility`. Add it.",
            )
        return self

    @model_validator(mode="after")
    def _experience_suits_the_rest(self) -> Self:
        if self.experience is None:
            return self
        for name in sorted(set(self.experience.datasets) - set(self.datasets)):
            raise SpecError(("experience", "datasets"), f"there is no dataset '{name}'. {suggest(name, self.datasets)}")
        if not any(map(self.has_experience, self.fitted)):
            raise SpecError(("experience", "datasets"), "names no fitted dataset. Add one.")
        return self

    @model_validator(mode="after")
    def _incidence_suits_the_rest(self) -> Self:
        if self.incidence is None:
            return self
        if not any(self.datasets[name].trips for name in self.fitted):
            raise SpecError(("incidence",), "needs a fitted dataset with `trips`: visits with or without a purchase.")
        in_steps = self.incidence.method == "sequential"
        clashes = {
            f"`choice: {self.choice.name if isinstance(self.choice, Rule) else ''}`": isinstance(self.choice, Rule),
            "`outside`": any(dataset.trips and dataset.outside for dataset in self.datasets.values()),
            "`errors: bootstrap`, under `method: sequential`,": in_steps and self.estimation.errors == "bootstrap",
            "`shifters: auto`, under `method: sequential`,": in_steps and self.automatic,
        }
        for other in filter(clashes.get, clashes):
            raise SpecError(("incidence",), f"purchase incidence and {other} do not combine. Remove one of them.")
        return self

    @model_validator(mode="after")
    def _segments_suit_the_rest(self) -> Self:
        counts = set(self.segments.count)
        if self.segments.membership and max(counts) == 1:
            raise SpecError(("segments", "membership"), "one segment has no membership. Raise `count`.")
        if len(counts) > 1 and self.automatic:
            raise SpecError(("segments",), "a list of counts and `shifters: auto` do not combine. Choose one by one.")
        for section, values in (("start", self.start), ("fixed", self.fixed)):
            for name in values if len(counts) > 1 else ():
                if name.startswith(_OF_ONE_SEGMENT):
                    raise SpecError(
                        (section, name), "means something else under each count of `segments`. Give one count."
                    )
        return self

    @model_validator(mode="after")
    def _decisions_name_what_exists(self) -> Self:
        periods = self.datasets[self.target_name].period_names
        named: dict[Key, str | None] = {("scenarios", name, "period"): s.period for name, s in self.scenarios.items()}
        decisions = {key: part for key in ("pricing", "promotions") if (part := getattr(self, key))}
        named |= {(key, "period"): part.period for key, part in decisions.items()}
        for key, period in named.items():
            if period is not None and period not in periods:
                raise SpecError(key, f"'{self.target_name}' has no period '{period}'. {suggest(period, periods)}")
        for section, part in decisions.items():
            if (name := part.scenario) is None:
                continue
            if name not in self.scenarios:
                raise SpecError(
                    (section, "scenario"), f"there is no scenario '{name}'. {suggest(name, self.scenarios)}"
                )
            if part.period and self.scenarios[name].period not in (None, part.period):
                raise SpecError((section, "period"), f"scenario '{name}' has another period. Keep one of them.")
        return self


SpecLike = Spec | Mapping[str, Any] | Path | str
"""Whatever `load_spec` makes a spec of."""
