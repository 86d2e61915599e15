"""The files of a working example."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from cpc.errors import InputError, listing, suggest
from cpc.examples.conjoint import conjoint_truth, simulate_conjoint
from cpc.examples.experience import experience_truth, other_configs, simulate_ice_cream
from cpc.examples.incidence import incidence_truth, simulate_trips
from cpc.examples.launch import FITTED_HOUSEHOLDS, simulate_launch
from cpc.examples.promotion import promotion_truth, simulate_promotions
from cpc.examples.purchases import config_of
from cpc.examples.sku import simulate_skus, sku_truth
from cpc.examples.truth import true_parameters
from cpc.examples.tutorial import simulate_exports
from cpc.io.atomic_write import as_json, write_files

_ABOUT = """# Simulated data

A simulated {subject}, made by `cpc init` with seed {seed} and size {size:g}.
No row describes a real person, brand or store.{truth}
"""
_OF_TRUTH = " `truth.json` holds the parameters behind the data, and\n`cpc estimate --at` accepts it."


@dataclass(frozen=True)
class Example:
    subject: str
    simulate: Callable[[int, float], dict[str, pl.DataFrame]]
    truth: Callable[[], dict[str, float]] | None
    commands: tuple[str, ...]
    """What to try after `cpc estimate`."""
    other_configs: Callable[[], dict[str, str]] = dict


EXAMPLES = {
    "launch": Example(
        "launch of a retailer's own Greek yogurt",
        simulate_launch,
        true_parameters,
        ("predict --holdout", "optimize-price"),
    ),
    "conjoint": Example(
        "conjoint survey on wireless earbuds",
        simulate_conjoint,
        conjoint_truth,
        ("predict --scenario launch", "optimize-price", "what-if"),
    ),
    "sku": Example(
        "tea category", simulate_skus, sku_truth, ("predict --holdout", "predict --scenario extension", "optimize-line")
    ),
    "promotion": Example(
        "orange juice category",
        simulate_promotions,
        promotion_truth,
        ("plan-promotions", "estimate logit.yaml", "compare config logit"),
        lambda: {"logit": config_of("logit")},
    ),
    "incidence": Example(
        "detergent category",
        simulate_trips,
        incidence_truth,
        ("validate --holdout", "predict --scenario promotion", "simulate --scenario promotion"),
    ),
    "experience": Example(
        "ice cream category",
        simulate_ice_cream,
        experience_truth,
        ("predict --scenario lavender", "estimate premises/no_shopping.yaml", "compare config no_shopping"),
        other_configs,
    ),
    "tutorial": Example(
        "survey and receipts for Greek yogurt", simulate_exports, None, ("validate --holdout", "report")
    ),
}


def example_files(name: str, seed: int, size: float) -> dict[str, str]:
    if name not in EXAMPLES:
        raise InputError(f"There is no example '{name}'. {suggest(name, EXAMPLES)}")
    example, config = EXAMPLES[name], config_of(name)
    config = config.replace(f"household > {FITTED_HOUSEHOLDS}", f"household > {round(FITTED_HOUSEHOLDS * size)}")
    return {
        **{f"data/{table}.csv": frame.write_csv() for table, frame in example.simulate(seed, size).items()},
        **({"data/truth.json": as_json(example.truth())} if example.truth else {}),
        "data/README.md": _ABOUT.format(
            subject=example.subject, seed=seed, size=size, truth=_OF_TRUTH if example.truth else ""
        ),
        **{f"{other}.yaml": text for other, text in example.other_configs().items()},
        "config.yaml": config,
    }


def write_example(folder: Path, name: str = "launch", seed: int = 1, size: float = 1.0) -> list[Path]:
    """Never replaces a file that has other contents."""
    contents = example_files(name, seed, size)
    taken = [path for file, text in contents.items() if (path := folder / file).exists() and not _holds(path, text)]
    if taken:
        raise InputError(f"This would replace {listing(taken[::-1], 3)}. Name an empty folder.")
    return write_files(folder, contents)


def _holds(path: Path, text: str) -> bool:
    return path.is_file() and path.read_bytes() == text.encode()
