"""The terminal's tables as plain blocks, and those as Markdown and LaTeX. So each table is laid out once."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


@dataclass(frozen=True)
class Block:
    """A heading, a paragraph or a table."""

    heading: str = ""
    text: str = ""
    headers: tuple[str, ...] = ()
    rows: tuple[tuple[str, ...], ...] = ()
    numeric: tuple[bool, ...] = ()


def as_blocks(view: Iterable[RenderableType]) -> Iterator[Block]:
    for item in view:
        if isinstance(item, Table):
            yield Block(
                headers=tuple(_flat(column.header) for column in item.columns if item.show_header),
                rows=tuple(zip(*(map(_flat, column.cells) for column in item.columns), strict=True)),
                numeric=tuple(column.justify == "right" for column in item.columns),
            )
        elif text := _flat(item).strip():
            yield Block(heading=text) if isinstance(item, Text) and item.style == "bold" else Block(text=text)


def as_markdown(blocks: Iterable[Block]) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", text)

    parts = []
    for block in blocks:
        rule = ["--:" if numeric else ":--" for numeric in block.numeric]
        lines = [
            [*map(escaped, block.headers or [""] * len(rule))],
            rule,
            *([*map(escaped, row)] for row in block.rows),
        ]
        table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        parts.append(table if block.rows else "## " * bool(block.heading) + escaped(block.heading or block.text))
    return "\n\n".join(parts) + "\n"


def as_latex(blocks: Iterable[Block]) -> str:
    """To be input into a document that loads booktabs."""

    def line(cells: Iterable[str]) -> str:
        return " & ".join("".join(_LATEX.get(character, character) for character in cell) for cell in cells)

    parts = []
    for block in blocks:
        if not block.rows:
            parts.append(f"\\subsection*{{{line([block.heading])}}}" if block.heading else line([block.text]))
            continue
        columns = "".join("r" if numeric else "l" for numeric in block.numeric)
        head = [f"{line(block.headers)} \\\\", r"\midrule"] if block.headers else []
        body = [f"{line(row)} \\\\" for row in block.rows]
        parts.append(
            "\n".join([f"\\begin{{tabular}}{{{columns}}}", r"\toprule", *head, *body, r"\bottomrule", r"\end{tabular}"])
        )
    return "\n\n".join(parts) + "\n"


def _flat(cell: RenderableType) -> str:
    return str(cell).replace("_\n", "_").replace("-\n", "-").replace("\n", " ")
