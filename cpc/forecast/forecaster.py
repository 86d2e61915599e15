"""A fit on today's files: what is known of each person's tastes, and what they would choose."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeVar, get_args

import numpy as np

from cpc.arrays import Bools, Floats, Ints
from cpc.data.casts import as_labels, codes
from cpc.data.dataset import Dataset
from cpc.errors import InputError, SpecError, listing, suggest
from cpc.estimation.inference.first_stage import WEAK, instrument_warnings
from cpc.estimation.inference.shocks import bias_notes, shock_warning
from cpc.estimation.results.fingerprint import checked_sample
from cpc.estimation.results.fit import Fit
from cpc.estimation.sample import Sample
from cpc.forecast.caveats import Doubt
from cpc.forecast.history.caveats import short_run
from cpc.forecast.scenarios import Counterfactual, counterfactual
from cpc.model.model import Model
from cpc.model.protocols import Draws, People, TasteDistribution, Tastes
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.price.control_function import lacking_warnings
from cpc.parallel.workers import Workers, working
from cpc.progress import Progress
from cpc.spec.datasets import ESTIMATION
from cpc.spec.decisions import Conditioning
from cpc.spec.load import load_spec
from cpc.spec.schema import Spec, SpecLike

if TYPE_CHECKING:
    from cpc.forecast.population import Population

Item = TypeVar("Item")

_DRAWS = 512
_STREAM = 20
_NONE_AGAINST_ONE = (
    "In '{}', `inside` was fitted to none against the chosen product alone, but a forecast sets none against all "
    "products, so its share comes out too low. To forecast none or set a price, fit with `dual_response: all`."
)
_OF_THE_ERRORS = ("errors", "weights", "replicates", "cluster_by")


@dataclass(frozen=True)
class Forecaster:
    """A fit joined to today's data, which also collects the warnings and notes of one command."""

    fit: Fit
    spec: Spec
    model: Model
    sample: Sample
    theta: Floats
    workers: Workers
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """In brief, those of the warnings that are reasons not to act on a price."""

    @property
    def target(self) -> Dataset:
        return self.sample.datasets[self.spec.target_name]

    @property
    def trustworthy(self) -> bool:
        return self.fit.converged is not False

    @property
    def market_name(self) -> str | None:
        """The market that the target is, if it is one."""
        return None

    @property
    def shoppers(self) -> "Population | None":
        """The people whose tastes are drawn already, as a market's are."""
        return None

    def completed(self, thetas: list[Floats]) -> list[Floats]:
        """Return redrawn parameters with whatever is solved for rather than estimated."""
        return thetas

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(str(text))
        if isinstance(text, Doubt):
            self.doubt(text.reason)

    def doubt(self, reason: str) -> None:
        if reason not in self.doubts:
            self.doubts.append(reason)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def draws(self, least: int = _DRAWS) -> Draws:
        settings = self.spec.estimation
        return Draws(max(least, settings.draws or 0) if settings.integration == "adaptive" else least, _STREAM)

    def short_run(self, occasions: Ints, remedy: str = "`cpc simulate` also shows what follows.") -> str | None:
        """Say what of people's history is held on these occasions of the target, if that matters."""
        return short_run(self.model, self.target, occasions, remedy)

    def warn_of_short_run(self) -> None:
        self.tell([self.short_run(np.arange(self.target.occasions.height))])

    def warn_of_the_fit(self) -> None:
        """Warn if the fit did not converge, or its errors are not those that the spec now asks for."""
        fit, spec = self.fit, self.spec
        if not self.trustworthy:
            self.warn("The fit did not converge, so nothing here can be relied on.")
            self.doubt("the fit did not converge")
        if (target := spec.datasets[spec.target_name]).column_of("buy") and target.dual_response == "chosen":
            self.warn(Doubt.of("the share of none is too low", _NONE_AGAINST_ONE.format(spec.target_name)))
        if any(getattr(fit.spec.estimation, key) != getattr(spec.estimation, key) for key in ("method", "prior")):
            self.warn(
                f"The spec's `estimation.method` or `prior` has changed, but the stored fit, which is by "
                f"{fit.spec.estimation.method}, is used as it is. Run `cpc estimate` again."
            )
        for key in _OF_THE_ERRORS:
            values = (getattr(own.estimation, key) for own in (fit.spec, spec))
            then, now = (listing(value) if isinstance(value, tuple) else value for value in values)
            if then != now and fit.covariance and (key != "replicates" or spec.estimation.errors == "bootstrap"):
                self.warn(
                    f"The fit's standard errors are stale: `estimation.{key}` is {now or 'not set'}, but was "
                    f"{then or 'not set'} when it was fitted, and every interval still uses the old ones. Run "
                    "`cpc estimate` again."
                )

    def shock_warnings(self) -> list[str]:
        warning = shock_warning(self.fit.summary.shocks, self.fit.summary.method, self.sample, self.fit.spec)
        return [*filter(None, [warning]), *instrument_warnings(self.sample)]

    def warn_of_shocks(self) -> None:
        """Repeat the fit's doubts about shared shocks and instruments, on which every response to a price rests."""
        summary, spec = self.fit.summary, self.fit.spec
        warnings, notes = self.shock_warnings(), bias_notes(summary.shocks, summary.method, spec)
        self.tell(warnings, notes)
        if (warnings or notes) and not spec.instruments:
            self.doubt("past prices may have followed shocks to demand, and no instrument allows for that")
        if any(stage.f_statistic < WEAK for stage in summary.first_stages):
            self.doubt("the instruments are weak")

    def counterfactual(self, scenario: str | None, period: str | None = None) -> Counterfactual:
        """Return one period of the target, perhaps under a scenario, and pass on what is doubtful about it."""
        edited = counterfactual(self.spec, self.model, self.sample, scenario, period)
        self.tell(edited.warnings, edited.notes)
        return edited

    def tell(self, warnings: Iterable[str | None] = (), notes: Iterable[str | None] = ()) -> None:
        for text in filter(None, warnings):
            self.warn(text)
        for text in filter(None, notes):
            self.note(text)

    def with_tastes(
        self, dataset: str, rows: Ints, conditioning: Conditioning, work: Callable[[People, TasteDistribution], Item]
    ) -> Iterator[Item]:
        """Call `work` on blocks of these people, perhaps on a cluster, with what their history says of their tastes."""
        model, sample = self.model, self.sample
        tastes, rule, link = model.tastes, model.rule, model.links[dataset]
        population, values = checked_tastes(conditioning) == "population", model.parameters.for_model(self.theta)
        everyone = sample.people(
            dataset, rows, ChoiceArrays.none(len(rows)) if population else self.history_of(dataset, rows)
        )
        shared, source = model.shared, self.source_of(dataset)
        if shared := shared if shared and source in shared.datasets and not population else None:
            everyone = replace(everyone, shared=self.shared_histories(dataset, rows))
        identified = self.identified_in(dataset) if conditioning == "map" else None
        narrow = tastes.restricted_to(model.occurring_in(everyone.choices))

        def given_choices(node: Tastes, people: People, inputs: Floats) -> TasteDistribution:
            if identified is not None:
                return node.at_mode(rule, people, inputs, identified)
            # It is less work to place the draws in only those dimensions that the choices tell of.
            placed = narrow.posterior(rule, people, inputs) if node is tastes and tastes.simulated else None
            return node.posterior(rule, people, inputs, placed)

        def block(people: People) -> Item:
            inputs = link.inputs(values, people.covariates)
            if population:
                return work(people, tastes.population(people, inputs))
            if shared:
                joint = shared.link.inputs(values, people.covariates)
                return work(people, shared.seen_in(source, given_choices(shared, people, joint), joint, inputs))
            return work(people, given_choices(tastes, people, inputs))

        most_people, most_rows = tastes.block_size
        if tastes.simulated:  # so that memory does not grow with the draws
            most_people = max(1, most_people * _DRAWS // (self.draws().count * tastes.n_segments))
        return self.workers.distribute(block, [*map(everyone.of, everyone.blocks(most_people, most_rows))])

    def source_of(self, dataset: str) -> str:
        """Name the spec's dataset whose link a dataset has."""
        return dataset

    def shared_histories(self, name: str, rows: Ints) -> tuple[ChoiceArrays, ...]:
        """Return these people's choices in each dataset of `same_people`; none where they are not in it."""
        ids, histories = as_labels(self.sample.datasets[name].people["person"][rows]), []
        for other in self.spec.same_people:
            found = codes(ids, as_labels(self.sample.datasets[other].people["person"])).fill_null(-1).to_numpy()
            known = np.unique(np.append(found[found >= 0], 0))
            histories.append(
                self.history_of(other, known).taking(np.where(found >= 0, np.searchsorted(known, found), -1))
            )
        return tuple(histories)

    def identified_in(self, name: str) -> Bools:
        return self.sample.variation_in(name).identified

    def history_of(self, name: str, rows: Ints) -> ChoiceArrays:
        """Return the choices from which these people's tastes are inferred."""
        dataset = self.sample.datasets[name]
        if not self.model.tastes.learns:
            return ChoiceArrays.none(len(rows))
        choice_sets = dataset.choice_sets(dataset.occasions_of(rows, ESTIMATION))
        history = self.model.utility.encode_answers(choice_sets, rows, skip_unseen=True)
        if len(history.units) < (len(choice_sets.stages.rows) if choice_sets.stages else choice_sets.size):
            self.warn(
                f"Some products in the estimation period of '{name}' have a level that the fit never saw. "
                "People's tastes are inferred from their choices among the other products."
            )
        return history


def checked_tastes(conditioning: Conditioning) -> Conditioning:
    """Return the name of a kind of tastes, refusing any other word."""
    if conditioning not in (known := get_args(Conditioning)):
        raise InputError(f"There are no tastes called '{conditioning}'. {suggest(conditioning, known)}")
    return conditioning


def require_price(model: Model, dataset: Dataset) -> None:
    """Refuse a dataset that has no price, or a model that does not read it."""
    if dataset.roles["price"] is None or "price" not in dataset.shelves.columns:
        if dataset.is_market:
            raise SpecError(("markets", dataset.name, "products"), "there is no column 'price'. Add one.")
        raise SpecError(
            ("datasets", dataset.name, "columns"),
            "there is no price on its shelves. Name it with `columns: {price: ...}`.",
        )
    if not model.utility.terms_using("price", dataset):
        raise SpecError(("utility",), f"no term depends on the price in '{dataset.name}'. Add one.")


@contextmanager
def forecasting(
    fit: Fit, spec: SpecLike | None, threads: int | None, progress: Progress, scheduler: str | None = None
) -> Iterator[Forecaster]:
    """Read the files, check that the fit still belongs to them, and yield a forecaster."""
    spec = fit.spec if spec is None else load_spec(spec)
    with spec.locating(), working(threads, progress, scheduler) as workers:
        progress.status("Reading the data")
        model, sample = checked_sample(fit, spec, workers.threads.stream)
        forecaster = Forecaster(fit, spec, model, sample, model.parameters.vector(fit.estimates), workers)
        forecaster.warn_of_the_fit()
        for name, dataset in sample.datasets.items():
            if not dataset.fit:
                forecaster.tell(lacking_warnings(spec, model.utility, dataset))
            if not dataset.fit and len(spec.fitted) > 1:
                forecaster.warn(
                    f"'{name}' has `fit: false`, so it has the scale of '{spec.reference_name}' and no shifts. To "
                    "forecast a shelf with those of another dataset, write it under `markets`."
                )
            if not dataset.observed:
                forecaster.warn(f"'{name}' has no choice column, so what was chosen there, and its scores, are null.")
        forecaster.tell(text for stage in sample.first_stages for text in stage.warnings)
        yield forecaster
