"""Time and peak memory of whole commands, as multiples of the launch fit in the same run.

Usage: python -m benchmarks.speed [CASE...]
"""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

from benchmarks.harness import SHARED, Run, choose, project, run, typical
from cpc.examples.experience import simulate_ice_cream
from cpc.examples.incidence import simulate_trips
from cpc.examples.launch import simulate_launch
from cpc.examples.sku import simulate_skus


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
    bench.show("launch: simulate", run(bench.launch, "simulate"))
    bench.show("launch: optimize-line", run(bench.launch, "optimize-line"))
    plain = run(bench.launch, "estimate", "--set=estimation={integration: plain, draws: 5000}", "--run", "plain")
    bench.show("launch: estimate, 5,000 plain draws", plain)
    with patch.dict(os.environ, NUMBA_CACHE_DIR=str(bench.folder / "empty cache")):
        bench.show("first run, compiling: estimate", run(bench.launch, "estimate"))
    bench.show(
        "launch: estimate, shifters: auto", run(bench.launch, "estimate", "--set=shifters=auto", "--run", "auto")
    )


def store_prices(bench: Bench) -> None:
    many = project(bench.folder / "many", "launch", simulate_launch(size=5, stores=1_000), size=5)
    bench.show("five times the people: estimate", run(many, "estimate"))
    for label, folder in (("76 stores", bench.launch), ("1,000 stores", many)):
        priced = run(folder, "optimize-price", "--by", "store")
        bench.show(f"{label}: optimize-price --by store", priced, f"gap {priced.result['optimality_gap']:.2%}")


def skus(bench: Bench) -> None:
    tea = project(bench.folder / "tea", "sku")
    run(tea, "estimate", "--set=segments=null")  # compiles the kernels
    bench.show("tea: estimate, one to four segments", run(tea, "estimate"))
    wide = project(bench.folder / "wide", "sku", simulate_skus(size=1.575, skus=400))
    run(wide, "estimate", "--set=segments=null")
    bench.show("400 SKUs: predict --holdout", run(wide, "predict", "--holdout"))
    published(bench, "softener")


def promotions(bench: Bench) -> None:
    juice = project(bench.folder / "juice", "promotion")
    bench.show("juice: estimate, two segments", run(juice, "estimate"))
    bench.show("juice: plan-promotions", run(juice, "plan-promotions"))
    published(bench, "softener_promotion")


def incidence(bench: Bench) -> None:
    detergent = project(bench.folder / "detergent", "incidence")
    run(detergent, "estimate")  # compiles the kernels
    published(bench, "coffee")
    bench.show("detergent: simulate --scenario", run(detergent, "simulate", "--scenario=promotion"))
    for size in (2.85, 11.4):
        folder = project(bench.folder / f"trips {size}", "incidence", simulate_trips(size=size, variants=13), size=0.02)
        fitted = run(folder, "estimate")
        bench.show(f"{fitted.result['incidence']['n_trips']:,} trips, 104 products: estimate", fitted)
    bench.show("the same: validate --holdout", run(folder, "validate", "--holdout"))


def experience(bench: Bench) -> None:
    published(bench, "softener_experience")
    for skus in (100, 400):
        folder = project(bench.folder / f"ice {skus}", "experience", simulate_ice_cream(size=2.2, skus=skus), size=0.02)
        fitted = run(folder, "estimate")
        bench.show(f"experience, {skus} SKUs: estimate", fitted, f"{fitted.result['n_choices']:,} purchases")


def probit(bench: Bench) -> None:
    rule = "choice={probit: {attributes: [brand, form, formula, size]}}"
    published(bench, "softener_experience", rule, "segments=2")


def published(bench: Bench, name: str, *overrides: str) -> None:
    label, spec = " ".join([f"{name}: estimate", *overrides]), SHARED / "specs" / f"{name}.yaml"
    if not spec.exists():
        print(f"{label}: skipped, as the published data are not beside this checkout")
        return
    fitted = run(bench.folder, "estimate", str(spec), *(f"--set={override}" for override in overrides))
    bench.show(label, fitted, "log-likelihood {log_likelihood:.2f} +- {simulation_error:.2f}".format(**fitted.result))


def main() -> None:
    cases = choose(
        {case.__name__: case for case in (main_job, store_prices, skus, promotions, incidence, experience, probit)}
    )
    with tempfile.TemporaryDirectory() as name:
        launch = project(Path(name) / "launch", "launch", simulate_launch(stores=76))
        for command in ("estimate", "predict", "optimize-price"):  # compiles the kernels
            run(launch, command)
        bench = Bench(Path(name), typical(launch, "estimate"))
        print(f"{'':44} {'ratio':>6} {'wall s':>7} {'CPU s':>7} {'MB':>6}")
        bench.show("launch: estimate", bench.fit)
        for case in cases:
            case(bench)


if __name__ == "__main__":
    main()
