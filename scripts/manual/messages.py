"""Every sentence that cpc can say, found in the source, as a refusal, a warning or something else."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Literal

from scripts.manual import ROOT

Kind = Literal["refusal", "warning", "other"]
BLANK = "…"
"""Stands for what a message fills in, such as a name or a number."""

_REFUSES = re.compile(r"error|refus|stale|damaged", re.IGNORECASE)
_WARNS = re.compile(r"warn|doubt|caution|question_", re.IGNORECASE)
_INFORMS = re.compile(r"note|describe$|Option$|Argument$")
_UNSAID = re.compile(r"(Attribute|Type|Value|_Unmeasurable)Error")
"""Exceptions that stand for a bug, or that only give the reason for a null."""
# Where a sentence is put together before it is used, its package says which kind it is.
_BY_PACKAGE: dict[str, Kind] = {
    **dict.fromkeys(("data/doubts", "data/unmatched"), "warning"),
    **dict.fromkeys(("forecast/markets/products", "forecast/markets/staging", "forecast/markets/shelf"), "refusal"),
    **dict.fromkeys(("data", "spec", "io", "parallel", "errors", "cli/terminal", "cli/runs", "cli/app"), "refusal"),
    **dict.fromkeys(("check", "decide", "estimation", "forecast", "model", "simulation"), "warning"),
}


@dataclass(frozen=True)
class Message:
    file: str
    """Its path within the package."""
    function: str
    text: str
    kind: Kind
    is_whole: bool
    """Whether it is said as it stands, and so is not just a part of a longer message."""


@cache
def messages() -> list[Message]:
    """Return the messages of the whole package, in the order of its files."""
    files = {path.relative_to(ROOT / "cpc").as_posix(): path for path in (ROOT / "cpc").rglob("*.py")}
    return [message for file in sorted(files) for message in messages_in(file, files[file].read_text(encoding="utf-8"))]


def messages_in(file: str, source: str) -> list[Message]:
    """Return the messages in the source of one file."""
    return [message for found in _strings(ast.parse(source), ()) if (message := _message(file, *found))]


def _strings(node: ast.AST, parents: tuple[ast.AST, ...]) -> Iterator[tuple[str, tuple[ast.AST, ...]]]:
    """Yield each string other than a docstring, with the nodes around it from the innermost outward."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.JoinedStr):
        yield "".join(str(part.value) if isinstance(part, ast.Constant) else BLANK for part in node.values), parents
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value, parents
    else:
        for child in ast.iter_child_nodes(node):
            yield from _strings(child, (node, *parents))


def _message(file: str, text: str, parents: tuple[ast.AST, ...]) -> Message | None:
    """Classify a string by what receives it, or else by its function or package. Return None if nobody reads it."""
    text = re.sub(f"{BLANK}+", BLANK, " ".join(text.split()))
    if len(re.findall(r"[A-Za-z]{2,}", text)) < 2 or " " not in text or text.startswith("#"):
        return None
    function = next((node.name for node in parents if isinstance(node, ast.FunctionDef)), "")
    receivers = [name for node in parents if (name := _receiver(node))]
    if any(map(_UNSAID.fullmatch, receivers)):
        return None
    if any(isinstance(node, ast.Raise) for node in parents):
        return Message(file, function, text, "refusal", is_whole=True)
    is_reason = any(name.endswith(("Doubt.of", ".doubt")) for name in receivers)
    if not is_reason and not re.search(rf"[.?] ?{BLANK}?$|\. [A-Z]", text):
        return Message(file, function, text, "other", is_whole=False)
    for receiver in receivers:
        if kind := _kind(receiver):
            return Message(file, function, text, kind, is_whole=True)
    by_package = (kind for package, kind in _BY_PACKAGE.items() if file.startswith(package))
    is_whole = not function or isinstance(parents[0], ast.Yield)
    return Message(file, function, text, _kind(function) or next(by_package, "other"), is_whole)


def _receiver(node: ast.AST) -> str | None:
    """Return the name of the function that a node calls, or of the variable that it assigns to."""
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) if isinstance(node.func, ast.Name | ast.Attribute) else None
    return ast.unparse(node.targets[0]) if isinstance(node, ast.Assign) else None


def _kind(name: str) -> Kind | None:
    patterns: dict[Kind, re.Pattern[str]] = {"refusal": _REFUSES, "warning": _WARNS, "other": _INFORMS}
    return next((kind for kind, pattern in patterns.items() if pattern.search(name)), None)
