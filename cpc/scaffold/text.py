"""A proposal as the lines of a spec, with its reasons as comments."""

import os
import textwrap
from collections import defaultdict
from pathlib import Path
from typing import Any

from cpc.data.doubts.advice import as_code, quoted
from cpc.errors import listing
from cpc.scaffold.proposal import Proposal

DATASET = "data"
_WIDTH = 118
_ROW_IS = {
    "long": "occasion and product",
    "wide": "occasion or respondent",
    "scanner": "product bought",
    "design": "concept in the design, and per respondent in the answers",
}
_TAKEN_BY_NAME = ("person", "occasion", "choice", "units", "time", "date", "store", "price", "available", "weight")


def flow(value: Any) -> str:
    """Return a value as YAML on one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(own)}" for key, own in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(flow, value))}]"
    if isinstance(value, bool) or value is None:
        return {True: "true", False: "false", None: "null"}[value]
    return as_code(value) if isinstance(value, str) else str(value)


def comment(text: str, label: str = "") -> list[str]:
    """Return the text as lines of comment. A line break in a cell must not end it."""
    return textwrap.wrap(_printable(text), _WIDTH, initial_indent=f"# {label}", subsequent_indent="#   ")


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def spec_lines(proposal: Proposal, folder: Path) -> list[str]:
    """Return the spec, for a file in this folder."""

    def line(depth: int, key: str, value: str) -> str:
        remark = proposal.remarks.get(key)
        return f"{'  ' * depth}{key}: {value}" + (f"  # {_printable(remark)}" if remark else "")

    lines = ["datasets:", f"  {DATASET}:", f"    layout: {proposal.layout}  # a row per {_ROW_IS[proposal.layout]}"]
    for key, export in proposal.files.items():
        lines.append(line(2, key, quoted(Path(os.path.relpath(export.path.resolve(), folder.resolve())).as_posix())))
    sheets = {key: {"sheet": own} for key, export in proposal.files.items() if (own := export.reading.options.sheet)}
    lines += [f"    read: {flow(sheets)}  # the longest"] * bool(sheets)
    lines.append("    columns:  # role: column")
    lines += [
        line(3, role, quoted(own) if isinstance(own, str) else flow(own)) for role, own in proposal.columns.items()
    ]
    lines += [
        f"      {role}: false  # the column of this name is not taken for the role" for role in _unmeant(proposal)
    ]
    for key, value in proposal.keys.items():
        if key == "varying" and value:
            lines.append("    varying:  # what differs between the products")
            lines += [f"      {quoted(name)}: {flow(own)}" for name, own in value.items()]
        else:
            lines.append(line(2, key, quoted(value) if isinstance(value, str) else flow(value)))
    has_people = "person" in proposal.columns
    lines += ["    # holdout: 0.2  # of the people, for `cpc validate --holdout`"] * has_people
    lines += ["", f"utility: [{', '.join(map(quoted, proposal.terms))}]"]
    for key, value in proposal.model.items():
        held = "  # these levels add nothing to the terms before them" * (key == "fixed")
        lines += [line(0, key, flow(value)) + held] * bool(value)
    return lines + ["# random: all  # tastes that differ between people"] * has_people


def _unmeant(proposal: Proposal) -> list[str]:
    """Return the roles that a column would take by its name alone, against this reading."""
    names = [name for export in proposal.files.values() for name in export.frame.columns]
    present = {name.lower() for name in (*names, *proposal.keys.get("varying", ()))}
    meant = {*proposal.columns, *["price"] * (proposal.price is not None)}
    return [role for role in _TAKEN_BY_NAME if role in present - meant]


def left_out_lines(proposal: Proposal) -> list[str]:
    """Return a comment for each reason for which columns are no terms."""
    by_reason = defaultdict(list)
    for name, reason in proposal.left_out.items():
        by_reason[reason].append(name)
    return [line for why, names in by_reason.items() for line in comment(f"{listing(names)}: {why}.", "Left out: ")]


def other_reading_lines(chosen: Proposal, other: Proposal, folder: Path) -> list[str]:
    """Return as comments the lines in which another reading differs."""
    own = set(spec_lines(chosen, folder))
    heading = comment(f"{other.summary}. Its spec would have these lines:", "Another reading: ")
    return [*heading, *(f"# {line}" for line in spec_lines(other, folder) if line not in own)]


def question_lines(proposal: Proposal) -> list[str]:
    """Return the commented sections that lead from a fit to a price."""
    first = proposal.shelf["product"][0]
    is_survey = proposal.layout != "scanner"
    condition = quoted("product = '" + first.replace("'", "''") + "'")
    lines = ["# To set a price, fill in what follows, remove each line's `# `, and run `cpc optimize-price`."]
    if proposal.price is None:
        lines.append("# First, the utility needs a price: an amount that `columns` names as `price`.")
    if is_survey:
        lines += ["# markets:", "#   today:  # what is on sale; these rows are one task's", "#     products:"]
        shelf = proposal.shelf.select("product", *(n for n in proposal.terms if n in proposal.shelf and n != "product"))
        lines += [f"#       - {flow(row)}" for row in shelf.head(12).iter_rows(named=True)]
    lines += ["# pricing:", *["#   market: today"] * is_survey, f"#   products: {condition}"]
    if "loyalty" in proposal.terms:
        lines.append("#   history: simulated  # the price lasts, and so changes loyalty")
    return [*lines, "#   cost: UNIT_COST  # a number, a column or an expression"]
