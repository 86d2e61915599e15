"""Time and peak memory of whole commands, as multiples of the launch fit in the same run.

Usage: python -m benchmarks.speed [CASE...]
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.harness import Run, choose, project, run
from cpc.sample.launch import simulate_launch


@dataclass(frozen=True)
class Bench:
    folder: Path
    fit: Run

    @property
    def launch(self) -> Path:
        return self.folder / "launch"

    def show(self, label: str, measured: Run, remark: str = "") -> None:
        ratio = measured.seconds / self.fit.seconds
        figures = f"{ratio:6.2f} {measured.seconds:7.1f} {measured.cpu_seconds:7.1f} {measured.megabytes:6.0f}"
        print(f"{label:44} {figures}  {remark}", flush=True)


def main_job(bench: Bench) -> None:
    bench.show("launch: predict --holdout", run(bench.launch, "predict", "--holdout"))
    bench.show("launch: validate", run(bench.launch, "validate"))
    bench.show("launch: optimize-line", run(bench.launch, "optimize-line"))
    bench.show("launch: estimate, one thread", run(bench.launch, "estimate", "--threads", "1", "--run", "one"))
    bench.show(
        "launch: estimate, shifters: auto", run(bench.launch, "estimate", "--set=shifters=auto", "--run", "auto")
    )


def store_prices(bench: Bench) -> None:
    many = project(bench.folder / "many", "launch", simulate_launch(size=5, stores=1_000), size=5)
    bench.show("five times the people: estimate", run(many, "estimate"))
    for label, folder in (("76 stores", bench.launch), ("1,000 stores", many)):
        priced = run(folder, "optimize-price", "--by", "store")
        bench.show(f"{label}: optimize-price --by store", priced, f"gap {priced.result['optimality_gap']:.2%}")


def main() -> None:
    cases = choose({case.__name__: case for case in (main_job, store_prices)})
    with tempfile.TemporaryDirectory() as name:
        launch = project(Path(name) / "launch", "launch", simulate_launch(stores=76))
        for command in ("estimate", "predict", "optimize-price"):  # compiles the kernels
            run(launch, command)
        bench = Bench(Path(name), run(launch, "estimate"))
        print(f"{'':44} {'ratio':>6} {'wall s':>7} {'CPU s':>7} {'MB':>6}")
        bench.show("launch: estimate", bench.fit)
        for case in cases:
            case(bench)


if __name__ == "__main__":
    main()
