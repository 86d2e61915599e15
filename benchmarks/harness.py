"""Whole `cpc` processes, timed, and the simulated projects that they run in."""

import compileall
import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from cpc.examples.example import write_example

Case = TypeVar("Case")
ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"

# A process inherits its parent's peak memory, so a small one has to stand between.
_METER = """
import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=sys.stderr)
sys.exit(bool(status))
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    cpu_seconds: float
    megabytes: float
    result: dict[str, Any]


def run(folder: Path, *arguments: str, code: Path = ROOT) -> Run:
    """A command of the copy of cpc that is in the folder `code`."""
    return measure(folder, sys.executable, "-m", "cpc", *arguments, "--json", PYTHONPATH=_as_installed(code))


def typical(folder: Path, *arguments: str, code: Path = ROOT) -> Run:
    """The median of three, for a command so short that one run is noisy."""
    return sorted((run(folder, *arguments, code=code) for _ in range(3)), key=lambda found: found.seconds)[1]


@cache
def _as_installed(code: Path) -> str:
    """With its bytecode, which pip writes, but a checkout under PYTHONDONTWRITEBYTECODE never gets."""
    compileall.compile_dir(code / "cpc", quiet=1)
    return str(code)


def measure(folder: Path, *arguments: str, **environment: str) -> Run:
    """Any command that prints JSON."""
    started = time.perf_counter()
    command = [sys.executable, "-S", "-c", _METER, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        sys.exit(f"{' '.join(arguments)} failed:\n{done.stderr}")
    cpu_seconds, peak = map(float, done.stderr.split()[-2:])
    peak /= 2**20 if sys.platform == "darwin" else 2**10
    return Run(time.perf_counter() - started, cpu_seconds, peak, json.loads(done.stdout))


def project(folder: Path, example: str, tables: Mapping[str, pl.DataFrame] | None = None, size: float = 1.0) -> Path:
    """An example, with any of its tables replaced."""
    write_example(folder, example, size=size)
    for name, table in (tables or {}).items():
        table.write_csv(folder / "data" / f"{name}.csv")
    return folder


def choose(cases: Mapping[str, Case]) -> list[Case]:
    """The cases named on the command line, or all."""
    if unknown := set(sys.argv[1:]) - cases.keys():
        sys.exit(f"No such case: {', '.join(unknown)}. Choose from: {', '.join(cases)}.")
    return [cases[name] for name in sys.argv[1:] or cases]
