"""The jobs that an analyst waits for, run in turn by an earlier commit and by this checkout.

Usage: python -m benchmarks.release [small] [launch] [segments] [ten_times] [households] [probit]

It needs this repository's history, from which it unpacks that commit into .venv/release.
"""

import io
import json
import subprocess
import tarfile
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.growth import with_many_households
from benchmarks.harness import ROOT, SHARED, Run, choose, project, run, typical
from cpc.examples.sku import simulate_skus

COMMIT = "eac807f"
_PROBIT = "--set=choice={probit: {attributes: [brand, form, formula, size]}}"
_HOUSEHOLDS = 48_000


def small(folder: Path) -> None:
    _warm(project(folder / "survey", "conjoint", size=0.2), "estimate", "--set=random=null")
    _published("A small plain logit", folder, "yogurt", "--set=random=null", "--set=pricing=null", timed=typical)


def launch(folder: Path) -> None:
    rows = _held_history(project(folder / "launch", "launch"))
    for command in ("estimate", "optimize-price"):
        _warm(rows, command)
    _compare("Launch: estimate", rows, "estimate", "--run=again", timed=typical, answer=_log_likelihood)
    _compare("  on one thread", rows, "estimate", "--run=again", "--threads=1", timed=typical)
    run(rows, "estimate", code=_release())
    _compare("Launch: report", rows, "report", "config.yaml", timed=typical)
    _compare(
        "Launch: optimize-line", rows, "optimize-line", "config.yaml", answer=lambda r: f"{r['best'][0]['profit']:.1f}"
    )


def segments(folder: Path) -> None:
    _warm(project(folder / "tea", "sku", size=0.1), "estimate", "--set=segments=2")
    _warm(project(folder / "juice", "promotion", size=0.1), "estimate")
    wide = project(folder / "wide", "sku", simulate_skus(size=1.575, skus=400))
    _compare("Loyalty, 400 SKUs", wide, "estimate", "--set=segments=null", timed=typical, answer=_log_likelihood)
    _published("Promotion rule, three segments", folder, "cheese")
    _published("Softener, one to three segments", folder, "softener", "--set=segments=[1, 2, 3]")


def ten_times(folder: Path) -> None:
    _forecasts("Ten times the launch", _ten_times(folder))


def households(folder: Path) -> None:
    _forecasts(f"{_HOUSEHOLDS:,} households", with_many_households(_ten_times(folder), folder / "many", _HOUSEHOLDS))


def probit(folder: Path) -> None:
    few = project(folder / "ice", "experience", size=0.03)
    _warm(
        few,
        "estimate",
        "--set=choice={probit: {attributes: [brand]}}",
        "--set=estimation={draws: 16, max_iterations: 2}",
    )
    _published("Softener probit", folder, "softener_experience", _PROBIT)


def _forecasts(label: str, rows: Path) -> None:
    _compare(f"{label}: validate", rows, "validate", "config.yaml", answer=lambda r: _log_likelihood(r["cells"][-1]))
    _compare(
        f"{label}: predict", rows, "predict", "config.yaml", answer=lambda r: f"{r['shares'][-1]['predicted']:.5f}"
    )


@cache
def _ten_times(folder: Path) -> Path:
    """Fitted by the earlier commit, whose fits both can open."""
    tiny = _held_history(project(folder / "tiny", "launch", size=0.1))
    for command in ("estimate", "validate", "predict"):
        _warm(tiny, command)
    run(rows := _held_history(project(folder / "ten", "launch", size=10)), "estimate", code=_release())
    return rows


def _published(label: str, folder: Path, name: str, *options: str, timed: Callable[..., Run] = run) -> None:
    if not (spec := SHARED / "specs" / f"{name}.yaml").exists():
        print(f"{label}: skipped, as the published data are not beside this checkout")
        return
    _compare(label, folder, "estimate", str(spec), *options, timed=timed, answer=_log_likelihood)


def _compare(
    label: str,
    folder: Path,
    *arguments: str,
    timed: Callable[..., Run] = run,
    answer: Callable[[Any], str] = lambda _: "",
) -> None:
    then, now = timed(folder, *arguments, code=_release()), timed(folder, *arguments)
    times = f"{then.seconds:7.1f} {now.seconds:7.2f} {then.seconds / now.seconds:6.1f}"
    print(
        f"{label:36} {times} {then.megabytes:6.0f} {now.megabytes:6.0f}  {answer(then.result)}  {answer(now.result)}",
        flush=True,
    )


def _log_likelihood(result: dict[str, Any]) -> str:
    maxima = [own["log_likelihood"] for own in (result.get("segments") or {}).get("fits", [result])]
    return json.dumps([round(own, 2) for own in maxima]) + f" +- {result['simulation_error']:.2f}" * bool(
        result["simulation_error"]
    )


def _warm(folder: Path, *arguments: str) -> None:
    """Have both compile their kernels. A fit this small need not converge."""
    for code in (ROOT, _release()):
        with suppress(SystemExit):
            run(folder, *arguments, code=code)


def _held_history(folder: Path) -> Path:
    """The earlier commit has no lasting prices."""
    spec = folder / "config.yaml"
    spec.write_text(
        "".join(line for line in spec.read_text().splitlines(keepends=True) if "history: simulated" not in line)
    )
    return folder


@cache
def _release() -> Path:
    if not (folder := ROOT / ".venv" / "release").exists():
        packed = subprocess.run(["git", "archive", COMMIT, "cpc"], cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(folder, filter="data")
    return folder


def main() -> None:
    cases = choose({case.__name__: case for case in (small, launch, segments, ten_times, households, probit)})
    print(f"{'':36} {'then s':>7} {'now s':>7} {'ratio':>6} {'MB':>6} {'MB':>6}  the two answers")
    with tempfile.TemporaryDirectory() as folder:
        for case in cases:
            case(Path(folder))


if __name__ == "__main__":
    main()
