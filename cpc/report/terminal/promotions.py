"""What each combination of promotions would sell and earn."""

from collections.abc import Callable, Iterator

from rich.console import RenderableType
from rich.text import Text

from cpc.decide.promotions.plan import PromotionPlan
from cpc.report.terminal.style import count, facts, fixed, heading, money, percent, scope_facts, span, table

_WORDS = {"price_cut": "cut", "display": "display", "feature": "feature"}


def show_plan(plan: PromotionPlan) -> Iterator[RenderableType]:
    priced = not plan.combinations["profit"].has_nulls()
    amount = count if priced and plan.combinations.select("profit").max().item() >= 100 else money
    other = "line" if plan.objective == "category" else "category"
    for (segment,), rows in plan.combinations.group_by("segment", maintain_order=True):
        yield heading("Everybody" if segment is None else f"Segment {segment}")
        headers = ["Profit", "Gain", "Gain, 95%", f"{other.capitalize()}\ngain"] if priced else ["Share, 95%"]
        cells = (_cells(row, amount, other) for row in rows.to_dicts())
        yield table(["Promotion", "Share", "Units", "Synergy", *headers], cells)
    yield Text("\nSynergy: the units beyond the sum of what each part adds alone.\n", style="dim")
    everybody = plan.combinations.filter(plan.combinations["segment"].is_null()).to_dicts()
    summary = [*scope_facts(plan.scope), ("Price cut", percent(plan.cut))]
    if priced:
        best = max(everybody, key=lambda row: row["profit"])
        summary.append(("Profit of", "the whole category" if other == "line" else "the promoted products only"))
        summary.append(("Most profit", f"{_name(best)}, before what a display or feature itself costs"))
    yield facts(summary)


def _cells(row: dict, amount: Callable[[float | None], str], other: str) -> list[str]:
    parts = sum(row[lever] for lever in _WORDS)
    cells = [_name(row), percent(row["share"]), fixed(row["units"]), fixed(row["synergy"]) if parts > 1 else ""]
    if row["profit"] is None:
        return [*cells, span([row["share_lower"], row["share_upper"]], percent)]
    gain = [amount(row["gain"]), span([row["gain_lower"], row["gain_upper"]], amount), amount(row[f"{other}_gain"])]
    return [*cells, amount(row["profit"]), *(gain if parts else ())]


def _name(row: dict) -> str:
    return " + ".join(word for lever, word in _WORDS.items() if row[lever]) or "none"
