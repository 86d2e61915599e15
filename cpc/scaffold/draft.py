"""From a user's files to a draft: every reading is proposed, the likeliest are tried, and the best is written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cpc.errors import InputError, listing
from cpc.io.atomic_write import write_files
from cpc.progress import SILENT, Progress
from cpc.scaffold.clues.names import FAR
from cpc.scaffold.exports import Export, read_exports
from cpc.scaffold.layouts.companions import add_companions
from cpc.scaffold.layouts.design import as_design, find_design
from cpc.scaffold.layouts.long import as_long
from cpc.scaffold.layouts.receipts import as_receipts
from cpc.scaffold.layouts.wide import as_wide
from cpc.scaffold.proposal import Proposal
from cpc.scaffold.ranking import remaining
from cpc.scaffold.text import comment, left_out_lines, other_reading_lines, question_lines, spec_lines
from cpc.scaffold.trial import Trial, try_out, with_constants_if_needed

Ask = Callable[[list[str]], int]
"""Given some readings, the likeliest first, return the place of the one to write."""

_MOST_TRIALS, _MOST_FAILURES = 30, 3
_CLOSE = 0.75
"""Readings whose evidence differs by less are both tried."""


@dataclass(frozen=True)
class Draft:
    files: list[Path]
    trial: Trial
    others: list[str]
    """The other readings that remain."""
    doubts: list[str]

    def described(self) -> str:
        """Return what was made of the files, for the terminal."""
        proposal = self.trial.proposal
        lines = [
            f"Layout   {proposal.layout}: {proposal.summary}",
            f"Utility  {listing(proposal.terms)}",
            f"Price    {proposal.price or 'not found'}",
            *(f"Or else  {other}" for other in self.others),
        ]
        return "\n".join([*lines, "", outcome(self.trial), "", "Read the guesses in config.yaml."])

    def to_dict(self) -> dict[str, Any]:
        proposal = self.trial.proposal
        return {
            "layout": proposal.layout,
            "reading": proposal.summary,
            "other_readings": self.others,
            "utility": proposal.terms,
            "price": proposal.price,
            "log_likelihood": self.trial.log_likelihood,
            "warnings": self.doubts,
        }


def draft_spec(file: Path | Sequence[Path], folder: Path) -> list[Path]:
    """Write a first spec for a user's files, and return its path."""
    return write_draft([file] if isinstance(file, Path) else file, folder).files


def write_draft(paths: Sequence[Path], folder: Path, ask: Ask | None = None, progress: Progress = SILENT) -> Draft:
    """Write the spec that reads these files best. If none gives a sensible fit, write nothing and say why."""
    if (target := folder / "config.yaml").exists():
        raise InputError(f"This would replace {target}. Name another folder.")
    progress.status("Reading the files")
    exports = read_exports(paths)
    trials = [*map(with_constants_if_needed, remaining(_tried(exports, progress)))]
    chosen = trials.pop(ask([trial.proposal.summary for trial in trials]) if ask and len(trials) > 1 else 0)
    proposal, doubts = chosen.proposal, chosen.doubts()
    lines = comment(f"A draft for {listing(export.reading.described() for export in exports)}.")
    lines += comment(f"{outcome(chosen)} Every line is still a guess: read them.")
    lines += [line for doubt in doubts for line in comment(doubt, "To settle: ")]
    lines += [*spec_lines(proposal, folder), *left_out_lines(proposal), ""]
    for other in trials:
        lines += [*other_reading_lines(proposal, other.proposal, folder), ""]
    written = write_files(folder, {target.name: "\n".join([*lines, *question_lines(proposal)]) + "\n"})
    return Draft(written, chosen, [trial.proposal.summary for trial in trials], doubts)


def outcome(trial: Trial) -> str:
    """Return a sentence on the trial fit."""
    fit, whose = trial.fit, f", those of {trial.share:.0%} of the people," * (trial.share < 1)
    return (
        f"A trial fit of {fit.summary.n_choices:,.0f} choices{whose} converged, with a log-likelihood of "
        f"{trial.log_likelihood:,.1f} against {trial.chance:,.1f} for equal shares."
    )


def proposals(exports: Sequence[Export]) -> list[Proposal]:
    """Return every reading that the values allow, the best supported first."""
    found: list[Proposal] = []
    for export in exports:
        others = [other for other in exports if other is not export]
        found += [*as_long(export), *as_wide(export), *as_receipts(export, others)]
        found += [proposal for other in others for proposal in as_design(export, other)]
    for proposal in found:
        add_companions(proposal, exports)
    return sorted(found, key=lambda proposal: -proposal.evidence)


def _tried(exports: Sequence[Export], progress: Progress) -> list[Trial]:
    found = proposals(exports)[:_MOST_TRIALS]
    passed: list[Trial] = []
    failures = []
    for proposal in found:
        if proposal.evidence <= (passed[0].proposal.evidence - _CLOSE if passed else found[0].evidence - FAR):
            break
        progress.status(f"Trying whether {proposal.summary}")
        try:
            passed.append(try_out(proposal))
        except InputError as error:
            failures.append(f"If {proposal.summary}: {error}")
    if not passed:
        raise _refusal(exports, failures)
    return passed


def _refusal(exports: Sequence[Export], failures: list[str]) -> InputError:
    files = listing(export.path for export in exports)
    by_hand = "write the spec by hand, from the examples in docs/reference/data.md"
    if failures:
        tried = "".join(f"\n  {failure}" for failure in list(dict.fromkeys(failures))[:_MOST_FAILURES])
        return InputError(
            f"{files}: no reading gives a sensible fit, so there is no draft.{tried}\nMend that, or {by_hand}."
        )
    columns = listing(name for export in exports for name in export.frame.columns)
    is_design = len(exports) == 1 and find_design(exports[0]) is not None
    remedy = (
        "If this is a survey's design or a shelf, add the file of answers or receipts"
        if is_design
        else ("If these are a survey's answers, add its design")
    )
    return InputError(
        f"{files}: no column says what was chosen ({columns}). None marks one row in each group of rows, holds the "
        f"endings of other columns' names, or is named as a product bought. {remedy} after --from. Otherwise {by_hand}."
    )
