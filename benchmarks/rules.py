"""What a fit with random tastes costs under each rule and state, beside the same mixed logit.

Usage: python -m benchmarks.rules [promotion] [incidence] [experience]
"""

import tempfile
from pathlib import Path

from benchmarks.harness import choose, project, run

_JUICE = ("random=[price]", "segments=null")
_DETERGENT = ("random=[price_per_load]",)
CASES = {
    "promotion": {
        "mixed logit": (*_JUICE, "choice=logit"),
        "nested rule": (*_JUICE, "choice=logit", "choice={nested: {pair: [Citra, Own Label]}}"),
        "promotion rule": _JUICE,
    },
    "incidence": {"mixed logit": (*_DETERGENT, "incidence=null", "datasets.panel.trips=null"), "incidence": _DETERGENT},
    "experience": {"mixed logit": ("random=[price]", "experience=null"), "experience": ("random=[price]",)},
}
"""For each example, the changes to its spec. The first is the one that the others are compared with."""


def compare(folder: Path, example: str) -> None:
    project(folder, example)
    first = None
    for label, changes in CASES[example].items():
        arguments = ("estimate", "--threads=1", *(f"--set={change}" for change in changes))
        # The first of the two may compile kernels.
        found = min((run(folder, *arguments, f"--run={label}{n}") for n in range(2)), key=lambda r: r.cpu_seconds)
        first = first or found
        figures = f"{found.cpu_seconds:11.1f} {found.cpu_seconds / first.cpu_seconds:6.1f} {found.megabytes:6.0f}"
        print(f"{example:11} {label:15} {figures}", flush=True)


def main() -> None:
    print(f"{'Example':11} {'Model':15} {'CPU seconds':>11} {'ratio':>6} {'MB':>6}")
    with tempfile.TemporaryDirectory() as folder:
        for example in choose({name: name for name in CASES}):
            compare(Path(folder) / example, example)


if __name__ == "__main__":
    main()
