"""How time and memory grow with people and draws.

Usage: python -m benchmarks.growth [fitted] [draws] [chain]
"""

import shutil
import tempfile
from pathlib import Path

import polars as pl

from benchmarks.harness import Run, choose, project, run

COMMANDS = ("estimate", "validate", "predict", "optimize-price")
_HOUSEHOLDS = 1_000_000


def fitted(folder: Path) -> None:
    """The launch with ten times its people, and then with its fitted households twenty times over."""
    small, large = project(folder / "one", "launch"), project(folder / "ten", "launch", size=10)
    run(small, "estimate")  # compiles the kernels
    for rows in (small, large, with_many_households(large, folder / "fitted", 240_000, fitted=True)):
        found = run(rows, "estimate")
        people = {name: own["n_people"] for name, own in found.result["datasets"].items()}
        _show(f"estimate, {people}, {found.result['method']['iterations']} iterations", found)


def draws(folder: Path) -> None:
    launch = project(folder / "draws", "launch")
    for count in (512, 8_192):
        for command in COMMANDS:
            _show(f"{count:,} draws: {command}", run(launch, command, f"--set=estimation.draws={count}"))


def chain(folder: Path) -> None:
    run(large := project(folder / "sample", "launch", size=10), "estimate")
    everybody = with_many_households(large, folder / "chain", _HOUSEHOLDS)
    for command in (["predict"], ["optimize-price", "--set=pricing.history=observed"]):
        _show(f"{_HOUSEHOLDS:,} households: {command[0]}", run(everybody, *command, "config.yaml"))


def with_many_households(source: Path, folder: Path, count: int, *, fitted: bool = False) -> Path:
    """A copy of a launch in Parquet, with its households repeated under new ids. They are held out, unless `fitted`."""
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("predictions.csv"))
    spec, step = (
        (folder / "config.yaml").read_text(),
        pl.read_csv(folder / "data" / "households.csv")["household"].max(),
    )
    for name in ("households", "purchases"):
        table = pl.read_csv(folder / "data" / f"{name}.csv")
        copies = (table.lazy().with_columns(pl.col("household") + first) for first in range(0, count, step))
        order = "week" if name == "purchases" else "household"
        pl.concat(copies).sort(order).sink_parquet(folder / "data" / f"{name}.parquet")
        spec = spec.replace(f"{name}.csv", f"{name}.parquet")
    (folder / "config.yaml").write_text(spec.replace("household >", f"(household - 1) % {step} >=") if fitted else spec)
    return folder


def _show(label: str, found: Run) -> None:
    print(f"{label:72} {found.seconds:7.1f} s {found.cpu_seconds:7.1f} CPU s {found.megabytes:6.0f} MB", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for case in choose({case.__name__: case for case in (fitted, draws, chain)}):
            case(Path(folder))


if __name__ == "__main__":
    main()
