"""A fit as the table that a notebook shows."""

from html import escape

import polars as pl

from cpc.errors import counted
from cpc.estimation.results.records import Summary

_MOST_ROWS = 60
_STATUS = {True: "Converged", False: "Did not converge", None: "Evaluated at given parameters"}
_COLUMNS = {
    "estimate": ("Estimate", "#.4g"),
    "std_error": ("Std. error", "#.4g"),
    "z": ("z", ".2f"),
    "lower_95": ("Lower 95%", "#.4g"),
    "upper_95": ("Upper 95%", "#.4g"),
}
_REMARKS = {"fixed": "fixed", "boundary": "at a bound", "log_scale": "on the log scale"}


def fit_as_html(summary: Summary, parameters: pl.DataFrame) -> str:
    """Return the status, the log-likelihood, the warnings and a table of the estimates, with all text escaped."""
    value = summary.log_likelihood
    found = "These are posterior means" if value is None else f"The log-likelihood is {value:,.3f}"
    status = (
        f"<p><strong>{_STATUS[summary.converged]}.</strong> {found}, from "
        f"{counted(summary.n_choices, 'choice', 'choices')} by {counted(summary.n_people, 'person', 'people')}.</p>"
    )
    warnings = "".join(f"<p><strong>Warning:</strong> {escape(warning)}</p>" for warning in summary.warnings)
    head = "".join(f"<th>{title}</th>" for title in ("Parameter", *(title for title, _ in _COLUMNS.values()), ""))
    body = ""
    for row in parameters.head(_MOST_ROWS).iter_rows(named=True):
        numbers = ("" if row[name] is None else format(row[name], form) for name, (_, form) in _COLUMNS.items())
        remarks = ", ".join(words for name, words in _REMARKS.items() if row[name])
        cells = "".join(f"<td>{cell}</td>" for cell in (*numbers, remarks))
        body += f'<tr><th style="text-align: left">{escape(row["name"])}</th>{cells}</tr>'
    hidden = parameters.height - _MOST_ROWS
    more = f"<p>{counted(hidden, 'more is', 'more are')} in <code>parameters</code>.</p>" if hidden > 0 else ""
    # The classes keep a notebook from setting what lies between two dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{status}{warnings}'
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{more}</div>"
    )
