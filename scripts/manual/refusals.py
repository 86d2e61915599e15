"""The page that lists every refusal in the source."""

from collections.abc import Iterator

from scripts.manual.markdown import escaped
from scripts.manual.messages import messages

_OPENING = """# Refusals

When cpc cannot use its input, it stops with exit code 2 and a message in three parts: the place, the cause and the
remedy. The place is a file and row, or a line and key of the spec. Nothing is fitted or replaced, so apply the remedy
and run the command again.

This page lists the refusals as the code words them, so search it for a few words of yours. An ellipsis stands for what
is filled in, such as a name, a number or a suggestion. Some messages are put together from several entries. A
misspelt key or a value of the wrong type is refused with the nearest name or the allowed values, which
[Spec keys](keys.md) lists. If the command went on, look under [Warnings](warnings.md)."""

# Each topic has the folders and modules whose refusals it takes, and what to do. The first that matches counts.
_TOPICS = {
    "Expressions": (
        "expressions grammar syntax",
        "A formula or a condition is not valid, or mixes text, numbers and dates. Rewrite it with the operators and "
        "functions in [Expressions](expressions.md).",
    ),
    "The spec": (
        "spec errors",
        "A key is missing, is wrong, or does not combine with another. Correct the line that the message names, with "
        "the help of [Spec keys](keys.md).",
    ),
    "Reading a file": (
        "readers",
        "A file cannot be read, or can be read in two ways. Correct the cell that the message names, or settle the "
        "question with [a key under `read`](files.md).",
    ),
    "Survey answers": (
        "answers",
        "An answer does not say which product was chosen. Correct it, or say what it means with "
        "[`levels`, `none` or `skipped`](data.md#answers).",
    ),
    "The data": (
        "data",
        "The files were read, but their rows do not make choice sets. Most often a column has the wrong "
        "[role](data.md#roles), or two files write an id differently. Compare yours with "
        "[the sample rows](data.md#layouts).",
    ),
    "Drafting a spec": (
        "scaffold examples",
        "`cpc init` cannot write a project from this input. Follow the message, or write the spec by hand from "
        "[the examples](data.md#layouts).",
    ),
    "The model": (
        "model",
        "A term or a parameter does not suit the data. Check its name against the columns and "
        "[the parameter names](spec.md#parameter-names).",
    ),
    "Fitting": (
        "estimation",
        "The data cannot identify a parameter, or a stored fit cannot be used. Remove or fix the parameter. If the "
        "model or the data have changed since the fit, the fit is stale: run `cpc estimate` again.",
    ),
    "Markets": (
        "markets",
        "A market's products or shares cannot be used. Compare its file with the one in "
        "[Markets](../how-to/markets.md).",
    ),
    "Forecasts": (
        "forecast simulation",
        "A [scenario](../how-to/forecasts.md#scenarios) or an option names something that the fit or the shelves lack. "
        "Correct it; that needs no new fit.",
    ),
    "Decisions": (
        "decide",
        "A question about [prices, products](../how-to/pricing.md) or [rivals](../how-to/rivals.md) has no answer as "
        "it is put. Change its section of the spec; that needs no new fit.",
    ),
    "Pages": (
        "report",
        "A page cannot be written, most often because the model has something that "
        "[the what-if page cannot compute](../how-to/what-if.md#what-it-computes). Simplify that term, or use "
        "`cpc predict --scenario`.",
    ),
    "Clusters and checkpoints": (
        "parallel",
        "A [cluster or a checkpoint](../how-to/scale.md) cannot be used. The command gives the same numbers without "
        "`--scheduler` or `--resume`.",
    ),
    "Commands and run folders": (
        "cpc",
        "An option is wrong, or a file cannot be written. Check [which spec and run folder](commands.md) the command "
        "uses, and that no other program has the file open.",
    ),
}


def refusals_page() -> Iterator[str]:
    """Yield the page's blocks."""
    yield _OPENING
    listed: dict[str, list[str]] = {topic: [] for topic in _TOPICS}
    for message in messages():
        if message.kind == "refusal":
            places = {"cpc", *message.file.removesuffix(".py").split("/")}
            topic = next(topic for topic, (own, _) in _TOPICS.items() if places & {*own.split()})
            listed[topic].append(escaped(message.text))
    for topic, (_, advice) in _TOPICS.items():
        yield f"## {topic}"
        yield advice
        yield "\n".join(f"- {text}" for text in dict.fromkeys(listed[topic]))
