"""How numbers and tables look. Cells are plain text, so that markup in a user's names stays text."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from cpc.errors import counted, listing

MISSING = "-"
MOST_ROWS = 25


def number(value: float | None, beside: float | None = None) -> str:
    """Three decimals, or more where those would hide both the value and the error `beside` it."""
    if value is None:
        return MISSING
    size = max(abs(value), beside or 0.0)
    if 0 < size < 1e-6 or size >= 1e9:
        return f"{value:.2e}"
    return fixed(value, 2 - math.floor(math.log10(size)) if 0 < size < 0.02 else 3)


def fixed(value: float | None, decimals: int = 1) -> str:
    return MISSING if value is None else f"{value:z,.{decimals}f}"


def money(value: float | None) -> str:
    return fixed(value, 2)


def price(value: float | None) -> str:
    return money(value) if value is None or round(value, 2) == value else f"{value:,.6g}"


def count(value: float | None) -> str:
    return fixed(value, 0)


def percent(value: float | None) -> str:
    return MISSING if value is None else f"{value:z.1%}"


def p_value(value: float | None) -> str:
    return MISSING if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def span(ends: Sequence[float | None] | None, show: Callable[[float | None], str] = number) -> str:
    return MISSING if not ends or ends[0] is None else f"{show(ends[0])} to {show(ends[1])}"


def with_interval(amount: float | None, ends: Sequence[float | None] | None) -> str:
    return money(amount) + (f" (95% interval {span(ends, money)})" if ends and ends[0] is not None else "")


def some_prices(rows: Sequence[Mapping[str, Any]], names: Mapping[str, str] | None = None) -> str:
    """Give each line's price, or the range of its prices. One line is named only if `names` has a name for it."""
    lines, parts = dict.fromkeys(row["line"] for row in rows), []
    for line in lines:
        low, high = (end(row["price"] for row in rows if row["line"] == line) for end in (min, max))
        name = (names or {}).get(line, line if len(lines) > 1 else "")
        parts.append((price(low) if low == high else span([low, high], price)) + f" for {name}" * bool(name))
    return listing(parts, 4)


def covering(scope: Mapping[str, Any]) -> str:
    """Say how many people, occasions and weeks a decision's figures are summed over."""
    if market := scope.get("market"):
        return f"one choice each by {count(scope.get('market_size') or scope['n_people'])} shoppers, market {market}"
    weeks = f" in {counted(scope['n_weeks'], 'week', 'weeks')}" if scope["n_weeks"] else ""
    people, occasions = (
        counted(scope["n_people"], "person", "people"),
        counted(scope["n_occasions"], "occasion", "occasions"),
    )
    weighted = ", with their weights" * scope["weighted"]
    scaled = f", scaled to {count(size)} people" if (size := scope.get("market_size")) else ""
    return f"{occasions} of {people}{weeks}, period {scope['period']}{weighted}{scaled}"


def scope_facts(scope: Mapping[str, Any]) -> list[tuple[str, str]]:
    """List the products of a decision and what it covers, as rows for `facts`."""
    products = scope["products"]
    labels = {name: "Products" if name in ("line", "promoted") else f"Products, {name}" for name in products}
    return [*((labels[name], listing(own, 20)) for name, own in products.items()), ("Covers", covering(scope))]


def opening(answer: str, steps: Sequence[tuple[str, str]] = (), n_warnings: int = 0) -> Iterator[Text]:
    """Yield what every command prints first: its answer, whether it has warnings, and the commands to run next."""
    yield Text(answer, style="bold")
    if n_warnings:
        yield Text(f"Read the {'warning' if n_warnings == 1 else f'{n_warnings} warnings'} below.", style="yellow")
    width = max((len(line) for line, _ in steps), default=0)
    for place, (line, purpose) in enumerate(steps):
        yield Text.assemble("      " if place else "Next: ", line.ljust(width), (f"  # {purpose}", "dim"), no_wrap=True)


def left_out(what: str, files: str) -> Text:
    """Say where to find tables that are printed only with `--full`."""
    return Text(f"\nNot shown: {what}. See {files}, or add --full.", style="dim")


def heading(text: str) -> Text:
    return Text(f"\n{text}", style="bold")


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], *, labels: int = 1, notes: int = 0) -> Table:
    """The first `labels` columns and the last `notes` are text, which may wrap; those between are numbers."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, header in enumerate(headers):
        numeric = labels <= index < len(headers) - notes
        result.add_column(Text(header), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        result.add_row(*map(Text, row))
    return result


def facts(rows: Iterable[tuple[str, str]]) -> Table:
    result = Table.grid(padding=(0, 2))
    result.add_column(style="bold", no_wrap=True)
    result.add_column(overflow="fold")
    for label, text in rows:
        result.add_row(Text(label), Text(text))
    return result


def more(total: int, file: str, shown: int = MOST_ROWS) -> Iterator[Text]:
    if total > shown:
        yield Text(f"{counted(total - shown, 'more row is', 'more rows are')} in {file}.", style="dim")
