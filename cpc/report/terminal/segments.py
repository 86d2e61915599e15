"""Segments, and part-worths."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

from rich.console import RenderableType

from cpc.estimation.results.records import Importance, Segmentation, Summary
from cpc.report.terminal.style import count, fixed, heading, more, percent, table

_MOST_ROWS = 60
_PREFIX = {"purchases": "bought: ", "people": "people: "}


def show_profiles(segments: Segmentation) -> Iterator[RenderableType]:
    for dataset, traits in groupby(segments.profiles, lambda trait: trait.dataset):
        yield heading(f"Segment profiles: {dataset}")
        cells = (
            (t.name, count(t.value)) if t.kind == "size" else (f"{_PREFIX[t.kind]}{t.name}", _three(t.value))
            for t in traits
        )
        rows = [[name, *(text for _, text in row)] for name, row in groupby(cells, lambda cell: cell[0])]
        yield table(["", *_headers(segments.count)], rows[:_MOST_ROWS])
        yield from more(len(rows), "segments.csv", _MOST_ROWS)


def show_counts(segments: Segmentation) -> Iterator[RenderableType]:
    if not segments.fits:
        return
    yield heading("Number of segments")
    yield table(
        ["Count", "Log-likelihood", "Params", "AIC", "BIC", "CAIC", "Starts at best", ""],
        (
            [
                str(fit.count),
                fixed(fit.log_likelihood, 2),
                str(fit.n_parameters),
                *(fixed(value, 0) for value in (fit.aic, fit.bic, fit.caic)),
                f"{fit.reached_best} of {fit.starts}",
                "failed" if not fit.converged else "<-" if fit.count == segments.count else "",
            ]
            for fit in segments.fits
        ),
        labels=0,
        notes=1,
    )


def show_part_worths(summary: Summary) -> Iterator[RenderableType]:
    headers = _headers(summary.part_worths[-1].segment)
    yield heading("Part-worths: constant + coefficient x mean loyalty")
    rows = _side_by_side(((f"{w.attribute}[{w.level}]", w.part_worth) for w in summary.part_worths), _three)
    yield table(["", *headers], rows[:_MOST_ROWS])
    yield from more(len(rows), "part_worths.csv", _MOST_ROWS)


def show_importance(summary: Summary) -> Iterator[RenderableType]:
    headers = _headers(summary.part_worths[-1].segment)
    if len({row.attribute for row in summary.importance}) < 2:
        return
    yield heading("Importance: each attribute's share of the ranges of utility")
    shares = ((" ".join(filter(None, (i.attribute, span_of(i)))), i.importance) for i in summary.importance)
    yield table(["", *headers], _side_by_side(shares, percent))


def span_of(row: Importance) -> str:
    """Return the values over which a numeric attribute's range is taken, in brackets; nothing for one with levels."""
    if row.low is None or row.high is None:
        return ""
    low, high = (f"{end:,.0f}" if abs(end) >= 1000 else f"{end:z.3g}" for end in (row.low, row.high))
    return f"({low} to {high})"


def _three(value: float | None) -> str:
    return fixed(value, 3)


def _headers(n_segments: int) -> list[str]:
    return ["All"] if n_segments == 1 else [f"Segment {segment}" for segment in range(1, n_segments + 1)]


def _side_by_side(values: Iterable[tuple[str, float | None]], show: Callable[[float | None], str]) -> list[list[str]]:
    rows: dict[str, list[str]] = {}
    for name, value in values:
        rows.setdefault(name, [name]).append(show(value))
    return list(rows.values())
