"""Charts of what the fit says of people's tastes."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cpc.errors import listing
from cpc.estimation.inference.delta import delta_method
from cpc.estimation.results.part_worths import valued_in
from cpc.model.derived import mean_in
from cpc.model.parameters.labels import Kind, segment_name
from cpc.report.html.charts.canvas import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    Chart,
    figure,
    forest,
    legend,
    of_all,
    rows,
    short,
)
from cpc.report.html.inputs import ReportInputs
from cpc.report.terminal.segments import span_of

_MOST_ROWS, _MOST_TRAITS, _MOST_LABELS = 24, 14, 8


def part_worths(found: ReportInputs) -> Iterator[Chart]:
    """Yield the part-worths and the other coefficients, both in one dataset's utility."""
    summary, where = found.fit.summary, _in_utility(found)
    levels = {(w.segment, f"{w.attribute}: {w.level}"): (w.part_worth, w.std_error) for w in summary.part_worths}
    shown = {f"{worth.attribute}[{worth.level}]" for worth in summary.part_worths}
    unshown = {own: name for name, own in found.fit.model.parameter_of.items() if name not in shown}
    others = {
        (label.segment or 1, unshown[label.plain]): _mean(found, unshown[label.plain], label.segment or 1)
        for name, label in found.fit.labels.items()
        if label.kind is Kind.COEFFICIENT and label.plain in unshown and not summary.parameters[name].boundary
    }
    apart = ", apart from its interactions" * any(shown.intersection(name.split(":")) for _, name in others)
    yield from _intervals("part_worths", "Part-worths", f"What each level adds to {where}{apart}", where, levels)
    yield from _intervals("coefficients", "Coefficients", f"What a unit of each term adds to {where}", where, others)


def _in_utility(found: ReportInputs) -> str:
    return f"the utility of '{valued_in(found.spec)}'" if len(found.spec.datasets) > 1 else "utility"


def _mean(found: ReportInputs, coefficient: str, segment: int) -> tuple[float | None, float | None]:
    """Return a coefficient's mean and its error in the part-worths' utility. A lognormal's is of the coefficient."""
    formula = mean_in(found.fit.model, valued_in(found.spec), coefficient, segment)
    mean = delta_method(formula, found.fit.summary.parameters, found.fit.covariance)
    return mean.estimate, mean.std_error


def _intervals(name: str, title: str, caption: str, unit: str, worths: dict[tuple[int, str], tuple]) -> Iterator[Chart]:
    segments, names = sorted({s for s, _ in worths})[: len(COLOURS)], list(dict.fromkeys(label for _, label in worths))
    if not names:
        return
    values = np.array([[worths.get((s, label), (None, None)) for label in names] for s in segments], float)
    shown = np.sort(np.argsort(-np.nan_to_num(np.abs(values[:, :, 0])).max(axis=0), kind="stable")[:_MOST_ROWS])
    own, axes = rows([names[k] for k in shown], 0.15 + 0.05 * len(segments), more=0.4 * (len(segments) > 1))
    forest(axes, {f"Segment {s}": tuple(part[shown].T) for s, part in zip(segments, values, strict=True)})
    axes.set(xlabel=short(unit[0].upper() + unit[1:], 40))
    yield Chart(name, title, f"{caption}, with 95% intervals.{of_all(len(shown), len(names), 'largest')}", own)


def importance(found: ReportInputs) -> Iterator[Chart]:
    known = [row for row in found.importance if row.importance is not None]
    shares = {(row.segment, row.attribute): 100 * (row.importance or 0.0) for row in known}
    segments, spans = sorted({s for s, _ in shares})[: len(COLOURS)], {row.attribute: span_of(row) for row in known}
    attributes = sorted(spans, key=lambda name: -sum(shares[s, name] for s in segments))[:_MOST_ROWS]
    if len(attributes) < 2:
        return
    labels = [f"{short(name, max(10, 27 - len(spans[name])))} {spans[name]}".strip() for name in attributes]
    own, axes = rows(labels, 0.12 + 0.12 * len(segments), more=0.3 * (len(segments) > 1))
    height, marks = 0.8 / len(segments), []
    for k, segment in enumerate(segments):
        places = np.arange(len(attributes)) - 0.4 + (k + 0.5) * height
        marks.append(axes.barh(places, [shares[segment, name] for name in attributes], height, color=COLOURS[k]))
    if len(segments) > 1:
        legend(axes, marks, [f"Segment {segment}" for segment in segments])
    axes.set(xlabel="% of all the ranges")
    caption = (
        f"How far each attribute moves {_in_utility(found)}, from its worst value to its best, at mean tastes. "
        "A number runs over its values in the data, shown in brackets: a wider range would make it count for more."
    )
    if borrowed := dict.fromkeys(row.attribute for row in known if row.dataset != valued_in(found.spec)):
        caption += f" Another dataset gives the values of {listing(borrowed, 5)}."
    if unknown := sorted({row.segment for row in found.importance} - {row.segment for row in known}):
        caption += f" Segments with an unknown range are left out: {listing(unknown)}."
    yield Chart("importance", "Attribute importance", caption + of_all(len(attributes), len(spans), "largest"), own)


def survey_against_market(found: ReportInputs) -> Iterator[Chart]:
    if (apart := found.apart) is None:
        return
    gap = (pl.col("market") - pl.col("scale") * pl.col("survey")).abs() / pl.col("gap_error")
    apart, axes = apart.with_columns(gap=gap).sort("gap", descending=True), (own := figure(4.2)).subplots()
    marks: list = [axes.axline((0, 0), slope=apart["scale"][0], color=GREY, linewidth=0.8)]
    for shifted, colour in ((False, BLUE), (True, ORANGE)):
        part = apart.filter(shifted=shifted)
        bars = axes.errorbar(
            part["survey"], part["market"], 1.96 * part["gap_error"], fmt="o", color=colour, markersize=4, linewidth=1
        )
        marks.append(bars.lines[0])
    axes.set(xlabel="In the survey", ylabel="In the market")
    axes.margins(0.12)
    legend(axes, marks, [f"scale {apart['scale'][0]:.2f}", "pooled", "shifted"])
    own.draw_without_rendering()
    taken = [axes.transData.transform(point) for point in apart.select("survey", "market").iter_rows()]
    boxes: list = []
    for name, x, y in (
        apart.filter(pl.col("shifted") | (pl.col("gap") > 1.96))
        .head(_MOST_LABELS)
        .select("name", "survey", "market")
        .iter_rows()
    ):
        for dx, dy in ((6, 0), (-6, 0), (6, 10), (-6, 10), (6, -10), (-6, -10)):
            label = axes.annotate(
                short(name, 22),
                (x, y),
                (dx, dy),
                textcoords="offset points",
                ha="left" if dx > 0 else "right",
                va="center",
                fontsize=8.5,
            )
            box = label.get_window_extent().padded(1)
            inside = axes.bbox.contains(box.x0, box.y0) and axes.bbox.contains(box.x1, box.y1)
            if inside and not box.count_overlaps(boxes) and not box.count_contains(taken):
                boxes.append(box)
                break
            label.remove()
    caption = (
        "Each coefficient refitted with a shifter of its own, all else held. A pooled one whose 95% interval misses "
        "the line is worth shifting. Those are named."
    )
    yield Chart("survey_against_market", "Survey against market", caption, own)


def segment_profiles(found: ReportInputs) -> Iterator[Chart]:
    if (segments := found.fit.summary.segments) is None or segments.count < 2:
        return
    traits: dict[str, list] = {}
    for trait in segments.profiles:
        if trait.dataset == segments.profiles[-1].dataset and (trait.kind != "size" or trait.name == "people"):
            traits.setdefault(f"bought {trait.name}" if trait.kind == "purchases" else trait.name, []).append(
                trait.value
            )
    values = np.array([*traits.values()], float)[:, : len(COLOURS)]
    with np.errstate(all="ignore"):
        # Shares and flags are compared by their difference, and other figures relative to their size.
        contrast = (values - values.mean(axis=1, keepdims=True)) / np.maximum(
            np.abs(values).max(axis=1, keepdims=True), 1
        )
    shown = sorted({0, *np.argsort(-np.nan_to_num(np.ptp(contrast, axis=1)), kind="stable")[:_MOST_TRAITS].tolist()})
    own, axes = rows([list(traits)[k] for k in shown], 0.24)
    axes.grid(False)
    places = np.arange(values.shape[1])
    axes.pcolormesh(places, np.arange(len(shown)), contrast[shown], cmap="RdBu", vmin=-0.9, vmax=0.9, edgecolor="white")
    for (row, column), value in np.ndenumerate(values[shown]):
        text = (
            "-"
            if np.isnan(value)
            else f"{value:.2f}"
            if abs(value) < 10
            else f"{value:.0f}"
            if abs(value) < 1e5
            else f"{value:.0e}"
        )
        axes.text(column, row, text, ha="center", va="center", fontsize=8.5)
    axes.set_xticks(places, map(str, places + 1))
    axes.set(xlabel="Segment")
    caption = "Means over each segment's purchases and people. Blue is above the others." + of_all(
        len(shown), len(traits), "most telling"
    )
    yield Chart("segment_profiles", "Segment profiles", caption, own)


def mechanisms(found: ReportInputs) -> Iterator[Chart]:
    summary = found.fit.summary
    if "consider(display)" not in summary.derived:
        return
    count, ways = summary.segments.count if summary.segments else 1, {}
    for signal in ("display", "feature"):
        for segment in range(1, min(count, len(COLOURS)) + 1):
            chances = [
                summary.derived[segment_name(segment, f"{way}({signal})", count)].estimate
                for way in ("consider", "proxy")
            ]
            ways[signal + f", segment {segment}" * (count > 1)] = 100 * np.array(chances, float)
    own, axes = rows(list(ways), 0.3, more=0.55)
    (consider, proxy), places = np.array([*ways.values()]).T, range(len(ways))
    marks = [
        axes.barh(places, width, left=left, color=colour)
        for width, left, colour in (
            (consider, 0, BLUE),
            (proxy, consider, ORANGE),
            (100 - consider - proxy, consider + proxy, "#d5d9de"),
        )
    ]
    legend(axes, marks, ["narrows the choice", "passes for a price cut", "has no effect"])
    axes.set(xlabel="% of occasions", xlim=(0, 100))
    yield Chart(
        "mechanisms",
        "How displays and feature ads work",
        "A real cut adds most to a signal that narrows the choice.",
        own,
    )
