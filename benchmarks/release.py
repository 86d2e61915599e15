"""The jobs that an analyst waits for, run in turn by an earlier commit and by this checkout.

Usage: python -m benchmarks.release [small] [launch] [segments] [ten_times] [probit]

It needs this repository's history, from which it unpacks that commit into .venv/release.
"""

import io
import json
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl

from benchmarks.harness import ROOT, SHARED, choose, project, run
from cpc.examples.sku import simulate_skus

COMMIT = "eac807f"
_PROBIT = "--set=choice={probit: {attributes: [brand, form, formula, size]}}"


def small(folder: Path) -> None:
    _warm(_project(folder / "survey", "conjoint", size=0.2), "estimate", "--set=random=null")
    _published("A small plain logit", folder, "yogurt", "--set=random=null", "--set=pricing=null", turns=3)


def launch(folder: Path) -> None:
    rows = _project(folder / "launch", "launch")
    _warm(rows, "estimate")
    _compare("Launch: estimate", rows, "estimate", "config.yaml", "--run=again", turns=3, answer=_log_likelihood)
    _compare("  on one thread", rows, "estimate", "config.yaml", "--run=again", "--threads=1", turns=3)
    run(rows, "estimate", "config.yaml", code=_release())
    _warm(rows, "optimize-price")
    _compare("Launch: report", rows, "report", "config.yaml", turns=3)
    _compare(
        "Launch: optimize-line", rows, "optimize-line", "config.yaml", answer=lambda r: f"{r['best'][0]['profit']:.1f}"
    )


def segments(folder: Path) -> None:
    _warm(_project(folder / "tea", "sku", size=0.1), "estimate", "--set=segments=2")
    _warm(_project(folder / "juice", "promotion", size=0.1), "estimate")
    wide = _project(folder / "wide", "sku", simulate_skus(size=1.575, skus=400))
    _compare(
        "Loyalty, 400 SKUs", wide, "estimate", "config.yaml", "--set=segments=null", turns=3, answer=_log_likelihood
    )
    _published("Promotion rule, three segments", folder, "cheese")
    _published("Softener, one to three segments", folder, "softener", "--set=segments=[1, 2, 3]")


def ten_times(folder: Path) -> None:
    """Fitted by the earlier commit, whose fits both can open."""
    one, rows = (_project(folder / str(size), "launch", size=size) for size in (1, 10))
    for own in (one, rows):
        run(own, "estimate", code=_release())
    for command, answer in (
        ("validate", lambda result: _log_likelihood(result["cells"][-1])),
        ("predict", lambda result: f"{result['shares'][-1]['predicted']:.5f}"),
    ):
        _warm(one, command)
        _compare(f"Ten times the launch: {command}", rows, command, "config.yaml", answer=answer)


def probit(folder: Path) -> None:
    few = _project(folder / "ice", "experience", size=0.03)
    _warm(
        few,
        "estimate",
        "--set=choice={probit: {attributes: [brand]}}",
        "--set=estimation={draws: 16, max_iterations: 2}",
    )
    _published("Softener probit", folder, "softener_experience", _PROBIT)


def _published(label: str, folder: Path, name: str, *options: str, turns: int = 1) -> None:
    if not (spec := SHARED / "specs" / f"{name}.yaml").exists():
        print(f"{label}: skipped, as the published data are not beside this checkout")
        return
    _compare(label, folder, "estimate", str(spec), *options, turns=turns, answer=_log_likelihood)


def _compare(
    label: str,
    folder: Path,
    *arguments: str,
    turns: int = 1,
    answer: Callable[[Any], str] = lambda _: "",
) -> None:
    """The two take turns, so that a slow spell of the machine hits both. Each is judged by its median."""
    pairs = [(run(folder, *arguments, code=_release()), run(folder, *arguments)) for _ in range(turns)]
    then, now = (sorted(own, key=lambda found: found.seconds)[turns // 2] for own in zip(*pairs, strict=True))
    times = f"{then.seconds:7.1f} {now.seconds:7.2f} {then.seconds / now.seconds:6.1f}"
    print(
        f"{label:36} {times} {then.megabytes:6.0f} {now.megabytes:6.0f}  {answer(then.result)}  {answer(now.result)}",
        flush=True,
    )


def _log_likelihood(result: dict[str, Any]) -> str:
    maxima = [own["log_likelihood"] for own in (result.get("segments") or {}).get("fits", [result])]
    error = result.get("simulation_error")
    return json.dumps([round(own, 2) for own in maxima]) + (f" +- {error:.2f}" if error else "")


def _warm(folder: Path, command: str, *options: str) -> None:
    """Have both compile their kernels. A fit this small need not converge."""
    for code in (_release(), ROOT):
        with suppress(SystemExit):
            run(folder, command, "config.yaml", *options, code=code)


def _project(folder: Path, example: str, tables: Mapping[str, pl.DataFrame] | None = None, size: float = 1.0) -> Path:
    """An example with history held, as the earlier commit has no lasting prices."""
    spec = project(folder, example, tables, size) / "config.yaml"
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
    cases = choose({case.__name__: case for case in (small, launch, segments, ten_times, probit)})
    print(f"{'':36} {'then s':>7} {'now s':>7} {'ratio':>6} {'MB':>6} {'MB':>6}  the two answers")
    with tempfile.TemporaryDirectory() as folder:
        for case in cases:
            case(Path(folder))


if __name__ == "__main__":
    main()
