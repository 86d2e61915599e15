"""A fit, as tables for a memo."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from rich.console import RenderableType
from rich.text import Text

from cpc.errors import listing
from cpc.estimation.results.fit import Z_95, Fit
from cpc.estimation.results.records import FirstStageFit, Quantity, Selection, Summary
from cpc.model.parameters.labels import Kind, Label
from cpc.report.terminal.posterior import sampling_facts, show_posterior
from cpc.report.terminal.segments import show_counts, show_importance, show_part_worths, show_profiles
from cpc.report.terminal.style import MISSING, count, facts, fixed, heading, left_out, number, p_value, span, table
from cpc.spec.datasets import Loyalty

_STATUS = {True: "converged", False: "NOT CONVERGED", None: "evaluated at the given values, not fitted"}
_ERRORS = {
    "hessian": "from the Hessian",
    "robust": "robust, clustered by person",
    "posterior": "the deviations of the posterior",
    "bootstrap": "by bootstrap over people",
}
_MOST_COVARIATES = 6
_MOST_SEGMENTS = 3
_MOST_COEFFICIENTS, _MOST_DETAILS = 30, 12
_LOG_SCALE = (
    "A lognormal coefficient is fitted as the log of its size, so a row on the log scale is not in units of utility. "
    "The coefficient's own mean, median and deviation are under Derived."
)


def show_fit(fit: Fit) -> Iterator[RenderableType]:
    """Yield every table of a fit, in the order of the report."""
    yield from _tables(fit, full=True)
    yield from (heading("Fit"), facts(_summary(fit)))


def show_estimates(fit: Fit, *, full: bool = False) -> Iterator[RenderableType]:
    """Yield a fit for the terminal: how it went, and then its tables, the long ones only if `full`."""
    yield from (heading("Fit"), facts(_summary(fit)))
    yield from _tables(fit, full=full)


def _shortened(members: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Keep a section's rows if they are few. Of very many coefficients, keep those that are not of a level."""
    kind, n_rows = members[0]["label"].kind, len({row["label"].plain for row in members})
    if kind is Kind.COEFFICIENT and n_rows > _MOST_COEFFICIENTS:
        return [row for row in members if "[" not in row["name"]]
    if kind in (Kind.SLOPE, Kind.DEVIATION, Kind.CORRELATION) and n_rows > _MOST_DETAILS:
        return []
    return members


def _tables(fit: Fit, *, full: bool) -> Iterator[RenderableType]:
    hidden: dict[str, str] = {}
    rows: list[dict[str, Any]] = [row | {"label": fit.labels[row["name"]]} for row in fit.parameters.to_dicts()]
    sections = fit.sections
    for section in dict.fromkeys(sections.values()):
        members = [row for row in rows if sections[row["name"]] == section]
        if not full and len(shown := _shortened(members)) < len(members):
            hidden[f"{len(members) - len(shown):,} rows of {section}"] = "parameters.csv"
            if not (members := shown):
                continue
        first = members[0]["label"]
        yield heading(section)
        if first.is_copy:
            yield from _by_segment(members)
        elif first.kind is Kind.SLOPE and len({_covariate(row) for row in members}) <= _MOST_COVARIATES < len(members):
            yield _slope_matrix(members)
        elif fit.summary.sampling:
            yield from show_posterior(members)
        else:
            yield table(["", "Estimate", "Std. error", "p", "95% interval"], map(_cells, members))
        if first.kind is Kind.COEFFICIENT and any(row["log_scale"] for row in members):
            yield Text(_LOG_SCALE)
    derived = [_derived_row(fit.labels[name], quantity) for name, quantity in fit.summary.derived.items()]
    if by_segment := [row for row in derived if row["label"].is_copy]:
        yield heading("Derived, by segment")
        yield from _by_segment(by_segment)
    if overall := [row for row in derived if row not in by_segment]:
        yield heading("Derived")
        cells = [[name, value, error, ends] for name, value, error, _, ends in map(_cells, overall)]
        yield table(["", "Estimate", "Std. error", "95% interval"], cells)
    # Otherwise part-worths only repeat the coefficients.
    loyal = any(isinstance(rule, Loyalty) for name in fit.spec.fitted for *_, rule in fit.spec.variables_of(name))
    if fit.summary.part_worths and (loyal or fit.summary.segments):
        if full:
            yield from show_part_worths(fit.summary)
        else:
            hidden["the part-worths"] = "part_worths.csv"
        yield from show_importance(fit.summary)
    if scores := fit.summary.scores:
        yield heading("MaxDiff scores")
        yield table(["Item", "Score", "Std. error"], ([s.item, fixed(s.score), fixed(s.std_error)] for s in scores))
        if scores[0].std_error is None and fit.covariance:
            yield Text("Each is the mean of people's own scores, and so has no standard error.", style="dim")
    if fit.summary.segments:
        if full:
            yield from show_profiles(fit.summary.segments)
        elif fit.summary.segments.profiles:
            hidden["the segments' profiles"] = "segments.csv"
        yield from show_counts(fit.summary.segments)
    if (selection := fit.summary.selection) and selection.path:
        yield heading("Shifters along the LASSO path")
        yield table(["Penalty", "Shifters", "Held-out loss", "Change"], _path_rows(selection), labels=0, notes=1)
    for stage in fit.summary.first_stages:
        yield from _first_stage(stage, named=len(fit.summary.datasets) > 1)
    if hidden:
        yield left_out(listing(hidden, 8), listing(dict.fromkeys(hidden.values())))


def _first_stage(stage: FirstStageFit, *, named: bool) -> Iterator[RenderableType]:
    yield heading(f"First stage of {stage.column}" + f" in {stage.dataset}" * named)
    rows = ([name, number(q.estimate, q.std_error), number(q.std_error)] for name, q in stage.instruments.items())
    yield table(["Instrument", "Estimate", "Std. error"], rows)
    yield Text(
        f"F statistic {fixed(stage.f_statistic)} on {count(stage.n_rows)} shelf rows. The instruments explain "
        f"{stage.partial_r_squared:.0%} of what the other terms leave."
    )


def _cells(row: dict[str, Any]) -> list[str]:
    show = partial(number, beside=row["std_error"])
    ends = [row["lower_95"], row["upper_95"]]
    return [_label(row["name"], row), _estimate(row), _error(row), p_value(row["p_value"]), span(ends, show)]


def _label(name: str, row: dict[str, Any]) -> str:
    return f"{name} (log scale)" if row["log_scale"] else name


def _by_segment(rows: list[dict[str, Any]]) -> Iterator[RenderableType]:
    """A row per plain name, and each segment's estimate and error."""
    cells: dict[int | None, dict[str, list[str]]] = {}
    for row in rows:
        segment, name = row["label"].segment, _label(row["label"].plain, row)
        cells.setdefault(segment, {})[name] = [_estimate(row), f"({_error(row)})".replace("boundary", "bound")]
    for first in range(0, len(cells), _MOST_SEGMENTS):
        shown = list(cells)[first : first + _MOST_SEGMENTS]
        yield table(
            ["(Std. errors)", *(f"Segment {segment}" for segment in shown)],
            ([name, *(" ".join(cells[segment][name]) for segment in shown)] for name in cells[shown[0]]),
        )


def _derived_row(label: Label, quantity: Quantity) -> dict[str, Any]:
    value, error, (lowest, highest) = quantity.estimate, quantity.std_error, label.limits
    row = {"name": label.name, "label": label, "estimate": value, "std_error": error, "log_scale": label.log_scale}
    row |= {"p_value": None, "fixed": False, "boundary": False}
    if value is None or error is None:
        return row | {"lower_95": None, "upper_95": None}
    return row | {"lower_95": max(value - Z_95 * error, lowest), "upper_95": min(value + Z_95 * error, highest)}


def _estimate(row: dict[str, Any]) -> str:
    return number(row["estimate"], row["std_error"])


def _path_rows(selection: Selection) -> Iterator[list[str]]:
    before: list[str] = []
    for step in selection.path:
        changes = [f"+ {name}" for name in step.shifters if name not in before]
        changes += [f"- {name}" for name in before if name not in step.shifters]
        mark = "  <- chosen" if step.shifters == selection.chosen else ""
        yield [number(step.penalty), str(len(step.shifters)), fixed(step.loss, 2), "\n".join(changes) + mark]
        before = step.shifters


def _error(row: dict[str, Any]) -> str:
    return "fixed" if row["fixed"] else "boundary" if row["boundary"] else number(row["std_error"])


def _covariate(row: dict[str, Any]) -> str:
    return row["name"].removeprefix(row["label"].subject + ":")


def _slope_matrix(rows: list[dict[str, Any]]) -> RenderableType:
    """A row per coefficient and a column per covariate, with standard errors beneath."""
    cells: dict[str, dict[str, str]] = {}
    for row in rows:
        error = "" if _error(row) == MISSING else f"\n({_error(row)})"
        cells.setdefault(_label(row["label"].subject, row), {})[_covariate(row)] = (
            f"{number(row['estimate'], row['std_error'])}{error}"
        )
    covariates = list(dict.fromkeys(map(_covariate, rows)))
    headers = [name.replace("_", "_\n") for name in covariates]
    return table(
        ["(Std. errors)", *headers], ([name, *(row.get(c, "") for c in covariates)] for name, row in cells.items())
    )


def _summary(fit: Fit) -> Iterator[tuple[str, str]]:
    summary, method = fit.summary, fit.summary.method
    effort = f" after {method.iterations:,} iterations" if method.iterations else ""
    yield "Status", _STATUS[summary.converged] + effort
    yield from sampling_facts(summary.sampling) if summary.sampling else _likelihood_facts(summary)
    yield (
        "Sample",
        f"{count(summary.n_people)} people, {count(summary.n_choices)} choices, {summary.n_parameters} parameters",
    )
    if not summary.sampling:
        yield "AIC, BIC, CAIC", ", ".join(fixed(value) for value in (summary.aic, summary.bic, summary.caic))
    if bases := [f"{name} = {levels['base']}" for name, levels in fit.basis.levels.items() if levels["base"]]:
        yield "Base levels", ", ".join(bases)
    if method.draws:
        yield "Integration", f"{fit.spec.estimation.integration}, {method.draws:,} draws a person"
    if method.errors:
        groups = (
            f" and by {', '.join(fit.spec.estimation.cluster_by)} ({count(method.n_clusters)} groups)"
            if method.n_clusters
            else ""
        )
        yield "Std. errors", _ERRORS[method.errors] + groups + ", with the first stage's" * bool(summary.first_stages)
    if shocks := summary.shocks:
        yield (
            "Shared shocks",
            f"variance ratio {fixed(shocks.variance_ratio, 2)} by product and time, p {p_value(shocks.p_value)}",
        )
    elif summary.shocks_reason:
        yield "Shared shocks", f"not tested: {summary.shocks_reason}"


def _likelihood_facts(summary: Summary) -> Iterator[tuple[str, str]]:
    method = summary.method
    if len(method.starts) > 1:
        dropped = f"; {method.dropped} dropped early" if method.dropped else ""
        yield "Starts", f"{method.reached_best} of {len(method.starts)} reached the best{dropped}"
    error = f" (simulation error {fixed(summary.simulation_error, 2)})" if summary.simulation_error else ""
    yield "Log-likelihood", fixed(summary.log_likelihood, 2 if error else 3) + error
    for name, part in summary.datasets.items() if len(summary.datasets) > 1 else ():
        yield (
            f"  {name}",
            f"{fixed(part.log_likelihood, 2)} ({count(part.n_people)} people, {count(part.n_choices)} choices)",
        )
    if upper := summary.incidence:
        yield "  which product", fixed(upper.product_log_likelihood, 3)
        sizes = f"{count(upper.n_trips)} trips, {count(upper.n_opportunities)} opportunities; {upper.method} fit"
        yield "  whether to buy", f"{fixed(upper.log_likelihood, 3)} ({sizes})"
