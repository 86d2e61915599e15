"""The products that `optimize-line` compared."""

from collections.abc import Iterator

from rich.console import RenderableType
from rich.text import Text

from cpc.decide.product_line.optimize import LineChoice
from cpc.report.terminal.style import count, facts, heading, money, price, scope_facts, span, table, with_interval

_TITLES = {"changes": "One change at a time", "best": "Best combinations", "assortment": "Best range within the limit"}


def show_line(result: LineChoice) -> Iterator[RenderableType]:
    if (document := result.to_dict())["baseline"] is not None:
        yield from show_options(document)


def show_options(document: dict) -> Iterator[RenderableType]:
    if (baseline := document["baseline"]) is None:
        yield heading("No prices meet all the limits.")
        return
    levels = ", ".join(f"{name} = {level or 'mixed'}" for name, level in baseline["levels"].items())
    yield heading("Baseline")
    yield facts(
        [
            *[("Product", levels)] * bool(levels),
            ("Best price", price(baseline["price"])),
            ("Profit", with_interval(baseline["profit"], [baseline["profit_lower"], baseline["profit_upper"]])),
            *(scope_facts(document["scope"]) if document.get("scope") else ()),
        ]
    )
    for kind, title in _TITLES.items():
        if options := document[kind]:
            yield heading(title)
            yield table(
                ["Change", "Added\ncost", "Break-\neven", "Price", "Profit", "Gain", "Gain, 95%"],
                map(_cells, options if isinstance(options, list) else [options]),
            )
    if document["changes"]:
        yield Text(
            "\nBreak-even: the added cost a unit at which the product, repriced, earns what the baseline does.",
            style="dim",
        )


def _cells(row: dict) -> list[str]:
    amount = count if abs(row["profit"]) >= 100 else money
    costs = [money(row["added_cost"]), money(row["break_even_cost"])]
    gains = [amount(row["gain"]), span([row["gain_lower"], row["gain_upper"]], amount)]
    return [row["description"].replace(" = ", "="), *costs, price(row["price"]), amount(row["profit"]), *gains]
