"""The report of a run, and that of a comparison."""

import os
import shlex
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import yaml

from cpc.estimation.results.fit import Fit
from cpc.forecast.validation.compare import Comparison
from cpc.io.atomic_write import Content, write_files
from cpc.progress import SILENT, Progress
from cpc.report.html.blocks import Block, as_blocks, as_latex, as_markdown
from cpc.report.html.charts import decisions, forecasts, model, posterior, tastes
from cpc.report.html.charts.canvas import Chart, styled
from cpc.report.html.findings import findings
from cpc.report.html.inputs import ReportInputs, gather
from cpc.report.terminal.comparison import show_comparison
from cpc.report.terminal.estimates import show_fit
from cpc.report.terminal.forecasts import show_cells
from cpc.report.terminal.markets import show_market
from cpc.report.terminal.product_line import show_options
from cpc.report.terminal.style import count
from cpc.spec.load import load_spec
from cpc.spec.schema import Spec, SpecLike

_CHARTS = (
    *(decisions.profit_curves, decisions.store_prices, decisions.volume_sources, decisions.aftermath),
    *(tastes.part_worths, tastes.importance, posterior.people, posterior.traces, tastes.survey_against_market),
    *(forecasts.weekly_shares, forecasts.weekly_purchases, forecasts.calibration),
    *(tastes.segment_profiles, tastes.mechanisms, decisions.elasticity_matrix, model.model_graph),
)


@dataclass(frozen=True)
class Report:
    findings: list[tuple[str, str]]
    charts: list[str]
    warnings: list[str]
    trustworthy: bool
    written: list[Path] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        answers = [{"headline": headline, "text": text} for headline, text in self.findings]
        return {"findings": answers, "charts": self.charts, "trustworthy": self.trustworthy, "warnings": self.warnings}


def write_report(
    fit: Fit,
    folder: Path | str,
    spec: SpecLike | None = None,
    *,
    market: str | None = None,
    threads: int | None = None,
    progress: Progress = SILENT,
) -> Report:
    """Write report.html and its charts into a run folder, from the fit and the results saved there."""
    found = gather(fit, fit.spec if spec is None else load_spec(spec), Path(folder), threads, progress, market)
    progress.status("Drawing")
    summary, answers, line = fit.summary, findings(found), found.results.get("optimize-line")
    sections = {
        "The market": list(as_blocks(show_market(found.market))) if found.market else [],
        "The products compared": list(as_blocks(show_options(line))) if line else [],
        "Forecasts": list(as_blocks(show_cells(found.validation.cells))) if found.validation else [],
        "Estimates": list(as_blocks(show_fit(fit))),
        "Notes": [Block(text=note) for note in found.notes],
    }
    commands = {"Commands": "\n".join(_commands(found))} if found.spec.source.in_file else {}
    with styled():
        charts = [chart for draw in _CHARTS for chart in draw(found)]
        contents = _page(
            "report.html",
            charts,
            title=f"Report: {Path(folder).resolve().name}",
            subtitle=f"From {count(summary.n_choices)} choices by {count(summary.n_people)} people.",
            findings=answers,
            warnings=found.warnings,
            sections=sections,
            recipes=commands | {"The spec": _spec_text(found.spec)},
        )
    stale = {f"charts/{path.name}": None for path in Path(folder).glob("charts/*") if _is_ours(path)}
    written = write_files(folder, stale | contents)
    return Report(answers, [chart.name for chart in charts], found.warnings, found.trustworthy, written)


def write_comparison(comparison: Comparison, folder: Path | str) -> list[Path]:
    """As JSON, CSV, a page, Markdown and LaTeX."""
    blocks = list(as_blocks(show_comparison(comparison)))
    with styled():
        page = _page(
            "comparison.html",
            [*model.compared_estimates(comparison), *model.compared_forecasts(comparison)],
            title="Comparison",
            subtitle=f"Of {', '.join(comparison.runs['run'])}.",
            warnings=comparison.warnings,
            sections={"Tables": blocks},
        )
    texts = {"comparison.md": as_markdown(blocks), "comparison.tex": as_latex(blocks)}
    return write_files(folder, comparison._files() | page | texts)


def _page(name: str, charts: Iterable[Chart], **parts: Any) -> dict[str, Content]:
    contents: dict[str, Content] = {}
    inline = []
    for chart in charts:
        svg = chart.rendered("svg")
        contents |= {f"charts/{chart.name}.svg": svg, f"charts/{chart.name}.png": chart.rendered("png")}
        inline.append((chart, chart.inline(svg)))
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    template = environment.from_string(files("cpc.report.html").joinpath("page.html").read_text("utf-8"))
    return contents | {name: template.render(charts=inline, version=version("cpc"), **parts)}


def _is_ours(path: Path) -> bool:
    """A chart of an earlier report, which may no longer apply."""
    return (
        path.suffix in (".svg", ".png")
        and (svg := path.with_suffix(".svg")).is_file()
        and b"cpc report" in svg.read_bytes()
    )


def _commands(found: ReportInputs) -> Iterator[str]:
    def typed(command: str, overrides: Iterable[str], *options: str) -> str:
        sets = [word for override in overrides for word in ("--set", override)]
        return shlex.join(["cpc", command, found.spec.source.path.name, *options, *sets])

    yield typed(
        "estimate", found.fit.spec.source.overrides, *(["--at", "VALUES.json"] if found.fit.converged is None else [])
    )
    for command, settings in found.settings.items():
        options = [str(word) for name, value in settings["options"].items() for word in (f"--{name}", value)]
        yield typed(command.split()[0], settings["overrides"], *options)
    yield typed(
        "report", found.spec.source.overrides, *(["--market", str(found.market.market)] if found.market else [])
    )


def _spec_text(spec: Spec) -> str:
    """With any overrides applied, and paths as the spec has them."""
    document = spec.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    for name, dataset in spec.datasets.items():
        paths = {key: value.resolve() for key, value in dataset if isinstance(value, Path)}
        folder = spec.source.path.resolve().parent
        document["datasets"][name] |= {
            key: os.path.relpath(path, folder) if path.drive == folder.drive else str(path)
            for key, path in paths.items()
        }
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110)
