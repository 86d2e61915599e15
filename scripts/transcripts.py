"""Run the commands that the README and the tutorials show. `python -m scripts.transcripts` refreshes their output.

A `console` block holds commands, each after `$ `, with what they print. A line `...` stands for paragraphs that are
left out, and a refresh keeps as many paragraphs before it and after it. A `yaml` block that follows the comment
`<!-- save as FILE -->` is written to that file, and one that follows `<!-- shows FILE -->` is read from it.
"""

import re
import shlex
import sys
import textwrap
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from typer.testing import CliRunner

from cpc.cli.app import app

ROOT = Path(__file__).resolve().parents[1]
PAGES = {page.stem: page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/tutorials/*.md")))}
_WIDTH = 100
_GAP = "..."
_BLOCK = re.compile(r"(```console\n|<!-- (save as|shows) (\S+) -->\n```yaml\n)(.*?)(?=^```)", re.DOTALL | re.MULTILINE)
_COMMAND = re.compile(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
_NUMBER = re.compile(r"(-?\d(?:,?\d)*(?:\.\d+)?)")
# The optimiser's path, unlike its end, differs between processors.
_EFFORT = re.compile(r"[\d,]+ iterations|\d+ of \d+(?= reached the best| *(<-)?$)|; \d+ dropped early", re.MULTILINE)


def follow(page: str, folder: Path) -> str:
    """Do in a folder what a page says, and return the page with what was really printed."""
    with chdir(folder):
        return _BLOCK.sub(lambda block: block[1] + _replay(*block.groups()[1:]), page)


def agree(shown: str, printed: str) -> bool:
    """Tell whether two texts differ only in spacing, in an optimiser's effort and in the last digits of numbers."""
    one, other = (_NUMBER.split(re.sub(r"[\s─]+", " ", _EFFORT.sub("", text))) for text in (shown, printed))
    return one[::2] == other[::2] and all(map(_close, one[1::2], other[1::2]))


def _close(shown: str, printed: str) -> bool:
    one, other = (float(number.replace(",", "")) for number in (shown, printed))
    last_digit = 10.0 ** -len(shown.partition(".")[2])
    return abs(one - other) <= max(1.01 * last_digit, 1e-3 * abs(one))


def _replay(verb: str | None, file: str, body: str) -> str:
    if verb == "save as":
        Path(file).write_text(body, "utf-8")
        return body
    if verb == "shows":
        return Path(file).read_text("utf-8")
    return _COMMAND.sub(lambda command: f"$ {command[1]}\n{_excerpt(_run(command[1]), command[2])}", body)


def _run(line: str) -> str:
    match shlex.split(line, comments=True):
        case ["head", "-n", count, file]:
            return "\n".join(Path(file).read_text("utf-8").splitlines()[: int(count)])
        case ["cpc", *arguments]:
            result = CliRunner().invoke(app, arguments, env={"COLUMNS": str(_WIDTH)}, catch_exceptions=False)
            if result.exit_code:
                raise RuntimeError(f"`{line}` ended with the exit code {result.exit_code}:\n{result.output}")
            lines = [own.rstrip() for own in result.output.splitlines() if not own.startswith("Compiling kernels")]
            return "\n".join(textwrap.fill(own, _WIDTH) if len(own) > _WIDTH else own for own in lines)
    raise ValueError(f"Cannot run `{line}`. A console block may hold only `cpc ...` and `head -n COUNT FILE`.")


def _excerpt(printed: str, shown: str) -> str:
    """Cut what was printed to the paragraphs that the page shows. A command that shows nothing stays so."""
    paragraphs, pattern = (re.split(r"\n{2,}", text.strip("\n")) for text in (printed, shown))
    if not shown.strip():
        return shown
    if _GAP in pattern:
        before, after = pattern.index(_GAP), pattern[::-1].index(_GAP)
        paragraphs = [*paragraphs[:before], _GAP, *paragraphs[max(before, len(paragraphs) - after) :]]
    return "\n\n".join(paragraphs) + shown[len(shown.rstrip("\n")) :]


def main() -> None:
    for name in sys.argv[1:] or PAGES:
        with TemporaryDirectory() as folder:
            PAGES[name].write_text(follow(PAGES[name].read_text("utf-8"), Path(folder)), "utf-8")


if __name__ == "__main__":
    main()
