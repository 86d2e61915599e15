"""What `cpc check` found."""

from collections.abc import Iterator, Sequence

from rich.console import RenderableType
from rich.text import Text
from rich.tree import Tree

from cpc.check import Checked
from cpc.report.terminal.style import count, heading, opening, table

_CLASSES = {
    "common": "identified by both the survey and the market",
    "market only": "identified by the market alone",
    "new": "never varies in the market",
    "hidden": "in the market, a combination of the terms above it",
}


def show_check(checked: Checked, steps: Sequence[tuple[str, str]] = ()) -> Iterator[RenderableType]:
    n_warnings = len(checked.to_dict().get("warnings", ()))
    yield from opening(f"Ready to estimate {checked.n_parameters} parameters.", steps, n_warnings)
    tree = Tree(heading("Graph"))
    for stage, entries in checked.graph.items():
        branch = tree.add(Text(stage, style="bold"))
        for entry in entries or ["none"]:
            branch.add(Text(entry))
    yield tree
    yield heading("Sample")
    yield table(
        ["Dataset", "People", "Period", "Fitted", "Persons", "Occasions", "Choices"],
        (
            [
                c["dataset"],
                c["people"],
                c["period"],
                "yes" if c["fitted"] else "no",
                *(count(c[n]) for n in ("n_people", "n_occasions", "n_choices")),
            ]
            for c in checked.cells
        ),
        labels=4,
    )
    yield heading("Coefficients")
    rows = ([name, kind or "identified"] for name, kind in checked.classes.items())
    yield table(["Coefficient", "Class"], rows, labels=2)
    if legend := [f"{kind}: {meaning}" for kind, meaning in _CLASSES.items() if kind in checked.classes.values()]:
        yield Text("\n" + "\n".join(legend), style="dim")
