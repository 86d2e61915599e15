"""Which spec and which run folder a command means."""

from collections.abc import Sequence
from pathlib import Path

from cpc.errors import InputError
from cpc.estimation.results.fit import FIT_FILE, Fit, NoFitError, current_spec, load_fit, saved_at
from cpc.io.atomic_write import require_writable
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
    """Return the fit that a command is to use, its spec as it is now, and the run folder, which must be writable."""
    spec = None if path is None else load_spec(path, overrides)
    if run is None:
        run = _latest_run(progress) if path is None else RUNS / path.stem
    fit = load_fit(run)
    require_writable(run, "Copy the run to a folder that is, and name that with --run.")
    return fit, spec or current_spec(fit, overrides), run


def named_fits(runs: Sequence[Path]) -> dict[str, Fit]:
    """By their folders' names, or by their paths where those are alike."""
    folders = [RUNS / run if not run.exists() and (RUNS / run).exists() else run for run in runs]
    distinct = len({folder.resolve().name for folder in folders}) == len(folders)
    return {folder.resolve().name if distinct else str(folder): load_fit(folder) for folder in folders}


def folder_for(fit: Fit, run: Path, progress: Progress) -> Path:
    """A fit that did not converge never replaces one that can be used."""
    try:
        replaces_usable = fit.converged is False and load_fit(run).converged is not False
    except NoFitError:
        return run
    except InputError:  # It may be sound, although this user or this version cannot open it.
        replaces_usable = True
    if replaces_usable:
        progress.note(f"The earlier fit in {run} is kept; this one goes into {run / _UNCONVERGED}")
    return run / _UNCONVERGED if replaces_usable else run


def _latest_run(progress: Progress) -> Path:
    """Return the run that was saved last, by the time in its fit, as a copy changes the times of files.

    Fits that hold no time are from earlier versions, so they come before the others, in the order of their files.
    """
    times: dict[Path, tuple[bool, float]] = {}
    for run in sorted(RUNS.iterdir()) if RUNS.is_dir() else ():
        try:
            changed = (run / FIT_FILE).stat().st_mtime
        except (FileNotFoundError, NotADirectoryError):
            continue
        except OSError:
            changed = run.lstat().st_mtime
        try:
            moment = saved_at(run)
        except InputError:  # If this may be the latest, its error must be shown rather than another fit used.
            times[run] = True, changed
        else:
            times[run] = (True, moment.timestamp()) if moment else (False, changed)
    if not times:
        raise InputError(f"There is no fit under {RUNS}/. Run `cpc estimate` first, or name its folder with --run.")
    latest = max(times, key=times.__getitem__)
    progress.note(f"Using the latest run, {latest}")
    return latest
