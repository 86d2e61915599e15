"""Which spec and which run folder a command means."""

from collections.abc import Sequence
from pathlib import Path

from cpc.errors import InputError
from cpc.estimation.fit import FIT_FILE, Fit, current_spec, load_fit
from cpc.progress import Progress
from cpc.spec.load import load_spec
from cpc.spec.schema import Spec

RUNS = Path("runs")
CHECKPOINT = "checkpoint"
_DEFAULT_SPEC = Path("config.yaml")
_UNCONVERGED = "unconverged"


def spec_to_fit(path: Path | None, run: Path | None, overrides: Sequence[str]) -> tuple[Spec, Path]:
    if path is None and run is not None and (run / FIT_FILE).exists():
        return current_spec(load_fit(run), overrides), run
    path = path or _DEFAULT_SPEC
    return load_spec(path, overrides), run or RUNS / path.stem


def stored_fit(
    path: Path | None, run: Path | None, overrides: Sequence[str], progress: Progress
) -> tuple[Fit, Spec, Path]:
    if path is not None:
        spec, run = load_spec(path, overrides), run or RUNS / path.stem
        return load_fit(run), spec, run
    if run is None:
        fits = sorted(RUNS.glob(f"*/{FIT_FILE}"), key=lambda file: file.stat().st_mtime_ns)
        if not fits:
            raise InputError(f"There is no fit under {RUNS}/. Run `cpc estimate` first, or name its folder with --run.")
        run = fits[-1].parent
        progress.note(f"Using the latest run, {run}")
    fit = load_fit(run)
    return fit, current_spec(fit, overrides), run


def named_fits(runs: Sequence[Path]) -> dict[str, Fit]:
    """By their folders' names, or by their paths where those are alike."""
    folders = [RUNS / run if not run.exists() and (RUNS / run).exists() else run for run in runs]
    distinct = len({folder.resolve().name for folder in folders}) == len(folders)
    return {folder.resolve().name if distinct else str(folder): load_fit(folder) for folder in folders}


def folder_for(fit: Fit, run: Path, progress: Progress) -> Path:
    """A fit that did not converge never replaces one that can be used."""
    try:
        replaces_usable = fit.converged is False and load_fit(run).converged is not False
    except InputError:
        return run
    if replaces_usable:
        progress.note(f"The earlier fit in {run} is kept; this one goes into {run / _UNCONVERGED}")
    return run / _UNCONVERGED if replaces_usable else run
