"""How time and memory grow with people and draws.

Usage: python -m benchmarks.growth [ten_times] [draws] [chain]
"""

import tempfile
from pathlib import Path

import polars as pl

from benchmarks.harness import choose, project, run

COMMANDS = ("estimate", "validate", "predict", "optimize-price")
_HOUSEHOLDS = 400_000


def ten_times(folder: Path) -> None:
    small, large = project(folder / "one", "launch"), project(folder / "ten", "launch", size=10)
    print(f"{'Ten times the launch':24} {'seconds':>15} {'ratio':>6} {'MB':>13}")
    for command in COMMANDS:
        run(small, command)  # compiles the kernels
        one, ten = run(small, command), run(large, command)
        figures = f"{one.seconds:7.1f} {ten.seconds:7.1f} {ten.seconds / one.seconds:6.1f}"
        print(f"{command:24} {figures} {one.megabytes:6.0f} {ten.megabytes:6.0f}", flush=True)
        if command == "estimate":
            alone = run(large, command, "--threads=1", "--run=alone")
            print(f"{'  with one thread':24} {'':7} {alone.seconds:7.1f} {alone.seconds / ten.seconds:6.2f} times that")


def draws(folder: Path) -> None:
    launch = project(folder / "draws", "launch")
    for count in (512, 8_192):
        for command in COMMANDS:
            found = run(launch, command, f"--set=estimation.draws={count}")
            print(f"{count:6,} draws: {command:16} {found.seconds:7.1f} s {found.megabytes:6.0f} MB", flush=True)


def chain(folder: Path) -> None:
    large = with_many_households(folder / "chain")
    for command in (*COMMANDS, "optimize-price --by=store"):
        found = run(large, *command.split())
        print(f"{_HOUSEHOLDS:,} households: {command:26} {found.seconds:7.1f} s {found.megabytes:6.0f} MB", flush=True)


def with_many_households(folder: Path, count: int = _HOUSEHOLDS) -> Path:
    """Ten times the launch, in Parquet, with its households repeated under new ids as people who are held out."""
    project(folder, "launch", size=10)
    spec = (folder / "config.yaml").read_text()
    for name in ("households", "purchases"):
        table = pl.read_csv(folder / "data" / f"{name}.csv")
        step = table["household"].max()
        copies = (table.lazy().with_columns(pl.col("household") + first) for first in range(0, count, step))
        pl.concat(copies).sort("week" if name == "purchases" else "household").sink_parquet(
            folder / "data" / f"{name}.parquet"
        )
        spec = spec.replace(f"{name}.csv", f"{name}.parquet")
    (folder / "config.yaml").write_text(spec)
    return folder


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for case in choose({case.__name__: case for case in (ten_times, draws, chain)}):
            case(Path(folder))


if __name__ == "__main__":
    main()
