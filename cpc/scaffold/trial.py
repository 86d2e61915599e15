"""A proposal put to the test: its files are read, what cannot be identified is taken out, and the rest is fitted."""

from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cpc.errors import InputError, listing
from cpc.estimation.maximum_likelihood import fit_model
from cpc.estimation.results.assemble import assemble_fit
from cpc.estimation.results.fit import Fit
from cpc.estimation.sample import Sample, read_sample
from cpc.model.state.load import read_datasets
from cpc.parallel.workers import working
from cpc.progress import SILENT
from cpc.scaffold.clues.names import NAMED, price_among
from cpc.scaffold.proposal import Proposal
from cpc.scaffold.text import DATASET, spec_lines
from cpc.spec.document import Source, parse_document
from cpc.spec.load import spec_from
from cpc.spec.schema import Spec

_CLEAR = 3.5
"""A z beyond chance, even as the largest of some dozens."""
_TOO_GOOD = 0.98
"""A rho-squared that only a copy of the answer reaches."""
_WORTH_CONSTANTS = 0.02
"""The share of the log-likelihood that constants must gain. A taste for a place on the screen gains less."""
_LARGE, _SAMPLED = 200_000, 50_000
"""A file with more rows than the first is tried on people who have about the second."""
_NEARLY_A_COPY = 0.8
"""The share of choices that one column may single out before it looks like their result."""


@dataclass(frozen=True)
class Trial:
    proposed: Proposal
    proposal: Proposal
    """What is left of it."""
    fit: Fit
    chance: float
    """The log-likelihood of equal shares."""
    share: float = 1.0
    """Of the people, who were fitted."""
    telltales: tuple[str, ...] = ()
    """The terms that nearly give the answer away."""

    @property
    def log_likelihood(self) -> float:
        assert self.fit.log_likelihood is not None  # A draft is fitted by maximum likelihood.
        return self.fit.log_likelihood

    @property
    def n_parameters(self) -> int:
        return self.fit.summary.n_parameters

    @property
    def rho_squared(self) -> float:
        return 1 - self.log_likelihood / self.chance

    def z(self, name: str) -> float:
        own = self.fit.summary.parameters[name]
        return own.estimate / own.std_error if own.std_error else 0.0

    @property
    def likes_high_prices(self) -> bool:
        price = self.proposal.price
        return price in self.fit.estimates and self.z(str(price)) > 2

    @property
    def runs_off(self) -> bool:
        """Whether a parameter has no finite estimate, as the constant of a product that nobody chose."""
        return any(own.unknown for own in self.fit.summary.parameters.values())

    @property
    def explains(self) -> bool:
        """Whether an attribute clearly matters. Constants alone would fit any column's shares."""
        names = [name for name in self.fit.estimates if _term(name) not in ("product", "inside")]
        return any(abs(self.z(name)) > _CLEAR for name in names or self.fit.estimates)

    @property
    def is_clean(self) -> bool:
        """Whether nothing stood in the way. On a sample, an obstacle may be only a rare level, or too few choices."""
        is_whole = (self.proposal.terms, self.proposal.model) == (self.proposed.terms, self.proposed.model)
        return is_whole and bool(self.fit.converged) and self.explains and not self.runs_off

    def doubts(self) -> list[str]:
        """Return what a reader of the draft should settle. Once written, its `columns` pass for the user's word."""
        found = [*self.proposal.doubts, *read_datasets(self.fit.spec, drafted=True)[DATASET].warnings]
        if not self.proposal.price and (price := price_among(self.proposal.left_out)):
            found.append(f"The model has no price. '{price}' is left out, as {self.proposal.left_out[price]}.")
        found += [
            f"'{term}' singles out the chosen product in nearly every task. If it was recorded after the choice, take "
            "it out of the utility."
            for term in self.telltales
        ]
        if not self.explains:
            found.append(f"No attribute clearly explains the answers. Check that {self.proposal.summary}.")
        return list(dict.fromkeys([*found, *(own.removeprefix(f"{DATASET}: ") for own in self.fit.warnings)]))


def try_out(proposal: Proposal) -> Trial:
    """Fit the proposal, without the terms that stand in the way. Raise `InputError` if it makes no sense."""
    trial = _on_a_sample(proposal) or _pruned(proposal)
    if not trial.fit.converged:
        raise InputError("the fit does not converge.")
    if trial.rho_squared > _TOO_GOOD:
        raise InputError("the fit predicts every answer, so a term must be a copy of it.")
    is_certain = proposal.evidence >= NAMED + 1 or proposal.layout == "scanner"
    if not trial.explains and (trial.likes_high_prices or not is_certain):
        raise InputError("no attribute explains these answers better than chance.")
    return trial


def with_constants_if_needed(trial: Trial) -> Trial:
    """Named products keep their constants unless AIC prefers none. Numbered ones get them only for a large gain."""
    if not (proposal := trial.proposed).try_constants:
        return trial
    are_named = "product" in proposal.terms
    first = ["inside"] * proposal.has_none if are_named else ["product"]
    terms = [*first, *(term for term in proposal.terms if term not in ("inside", "product"))]
    try:
        other = _pruned(replace(proposal, terms=terms), trial.share)
    except InputError:
        return trial
    if trial.share < 1 and not other.is_clean:
        return with_constants_if_needed(_pruned(proposal))
    gain, added = other.log_likelihood - trial.log_likelihood, other.n_parameters - trial.n_parameters
    by_bic = added * np.log(trial.fit.summary.n_choices) / 2
    needed = added if are_named else max(by_bic, -_WORTH_CONSTANTS * trial.log_likelihood)
    is_sound = other.fit.converged and (trial.runs_off or not other.runs_off)
    return other if is_sound and gain > needed else trial


def _on_a_sample(proposal: Proposal) -> Trial | None:
    """Return the trial of a large file on some of its people, if that leaves nothing for all of them to settle."""
    if (rows := proposal.files["choices"].frame.height) > _LARGE:
        with suppress(InputError):
            if (trial := _pruned(proposal, _SAMPLED / rows)).is_clean:
                return trial
    return None


def _pruned(proposed: Proposal, share: float = 1.0) -> Trial:
    model = {key: copy(own) for key, own in proposed.model.items()}
    proposal = replace(proposed, terms=[*proposed.terms], left_out={**proposed.left_out}, model=model)
    while proposal.terms:
        spec = _spec(proposal if share == 1 else replace(proposal, keys=proposal.keys | {"holdout": 1 - share}))
        try:
            sample = read_sample(spec)
        except InputError as error:
            gappy = [term for term in proposal.gappy if term in proposal.terms and f"'{term}'" in str(error)]
            if not gappy:
                raise
            proposal.drop(gappy[0], "it has empty cells")
            continue
        if _drop_unidentified(proposal, sample):
            continue
        with working(None, SILENT, None) as workers:
            fit = assemble_fit(spec, fit_model(sample.model(spec), sample, spec, workers), workers)
        return Trial(proposed, proposal, fit, _chance(sample), share, _telltales(sample))
    raise InputError(f"no attribute is left to fit ({listing(proposal.left_out)}).")


def _spec(proposal: Proposal) -> Spec:
    """The very text of the draft is what is tried."""
    document = parse_document("\n".join(spec_lines(proposal, Path.cwd())), "config.yaml")
    return spec_from(document, Source(Path("config.yaml")))


def _drop_unidentified(proposal: Proposal, sample: Sample) -> bool:
    """Take out the terms that repeat earlier ones or give the answer away, and tell whether anything changed."""
    variation, names = sample.variation[DATASET], np.array(sample.utility.coefficients)
    terms = np.array([_term(name) for name in names])
    extreme = np.maximum(variation.highest_chosen, variation.lowest_chosen)
    separates = variation.occurs & (extreme == variation.occasions)
    before = len(proposal.terms)
    for term in [term for term in proposal.terms if term in terms and term != "product"]:
        known = variation.identified[terms == term]
        if not known.any() or (~known).sum() > max(1, len(known) / 3):
            proposal.drop(term, "it repeats the terms before it")
        elif separates[terms == term].all() and term != "inside":
            proposal.drop(term, "it gives the answer away")
    if len(proposal.terms) < before:
        return True
    held = dict.fromkeys(names[~variation.identified].tolist(), 0)
    if held == proposal.model.get("fixed", {}):
        return False
    proposal.model["fixed"] = held
    return True


def _telltales(sample: Sample) -> tuple[str, ...]:
    """Return the terms that are highest on the chosen row alone. The lowest is none's, which may well be usual."""
    variation = sample.variation[DATASET]
    alone = np.minimum(variation.decided, variation.highest_chosen)
    names = np.array(sample.utility.coefficients)[alone > _NEARLY_A_COPY * variation.n_occasions]
    return tuple(
        term for term in dict.fromkeys(map(_term, names.tolist())) if term not in ("product", "inside", "loyalty")
    )


def _term(coefficient: str) -> str:
    return coefficient.partition("[")[0]


def _chance(sample: Sample) -> float:
    total = 0.0
    for _, block in sample.fitted[DATASET].flat_blocks(len(sample.utility.coefficients)):
        total -= np.add.reduceat(block.units, block.occasion_start[:-1]) @ np.log(np.diff(block.occasion_start))
    return float(total)
