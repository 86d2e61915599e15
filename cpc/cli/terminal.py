"""A command's dealings with the terminal: results on stdout, all else on stderr, and the exit code."""

import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from rich.console import Console, RenderableType
from rich.progress import Progress as Display
from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.prompt import Prompt
from rich.text import Text

from cpc.errors import InputError, listing
from cpc.progress import Progress

BAD_INPUT, NOT_TRUSTWORTHY, INTERRUPTED = 2, 3, 130


class Terminal(Progress):
    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._errors = Console(stderr=True, highlight=False)
        columns = (SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
        self._display = Display(*columns, console=self._errors, transient=True, redirect_stdout=False)
        self._task = self._display.add_task("Loading")
        self._said: set[str] = set()

    @contextmanager
    def working(self) -> Iterator[None]:
        """Show progress on a terminal, and keep stdout clear of whatever native libraries print."""
        sys.stdout.flush()
        stdout = os.dup(1)
        os.dup2(2, 1)
        try:
            if self._errors.is_terminal:
                self._display.start()
            yield
        finally:
            if self._errors.is_terminal:
                self._display.stop()
            os.dup2(stdout, 1)
            os.close(stdout)

    @property
    def can_ask(self) -> bool:
        """Whether a person is there to answer, rather than a script."""
        return not self._as_json and all(stream and stream.isatty() for stream in (sys.stdin, sys.stderr))

    def choose(self, readings: list[str]) -> int:
        """Ask which reading of the data is right, and return its place. Enter takes the first."""
        self._display.stop()
        numbers = [str(number) for number in range(1, len(readings) + 1)]
        self.note("The data can be read in more than one way:")
        for number, reading in zip(numbers, readings, strict=True):
            self.note(f"  {number}. {reading}")
        try:
            return int(Prompt.ask("Which is right?", console=self._errors, choices=numbers, default="1")) - 1
        except EOFError:
            raise InputError("No reading was chosen, so there is no draft. Run the command again.") from None

    def status(self, text: str) -> None:
        self._display.update(self._task, description=text)

    def note(self, text: str) -> None:
        self.say("", text)

    def warning(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.say("Warning: ", text, "yellow")

    def say(self, label: str, text: str, style: str = "") -> None:
        self._errors.print(Text.assemble((label, f"bold {style}"), text), soft_wrap=True)

    def finish(
        self,
        document: Mapping[str, Any],
        view: Iterable[RenderableType],
        written: Sequence[Path] = (),
        *,
        trustworthy: bool = True,
    ) -> None:
        if self._as_json:
            sys.stdout.write(json.dumps(document, indent=2, allow_nan=False) + "\n")
        else:
            console = Console(highlight=False)
            for renderable in view:
                # A suggested command stays on one line, so that it can be copied.
                console.print(renderable, soft_wrap=isinstance(renderable, Text) and renderable.no_wrap)
            console.print()
        sys.stdout.flush()
        for note in document.get("notes", ()):
            self.say("Note: ", note)
        for warning in document.get("warnings", ()):
            self.warning(warning)
        for folder in dict.fromkeys(path.parent for path in written):
            names = [path.name for path in written if path.parent == folder]
            self.note(f"Wrote {listing(names, 2 if len(names) > 8 else 8)} in {folder}")
        if not written:
            self.note("Wrote no file")
        if not trustworthy:
            raise typer.Exit(NOT_TRUSTWORTHY)


@contextmanager
def command(as_json: bool) -> Iterator[Terminal]:
    """A user's mistake, or a machine that lacks something, ends in a message, never in a traceback."""
    terminal = Terminal(as_json)
    try:
        yield terminal
    except (InputError, OSError, MemoryError) as error:
        terminal.say("Error: ", _message(error), "red")
        raise typer.Exit(BAD_INPUT) from None


def _message(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer --threads, a smaller model or sample, or a larger machine."
    if isinstance(error, OSError):
        place = f"Cannot use {error.filename}" if error.filename else "The system refused"
        return f"{place}: {error.strerror or error}. Check the path, its permissions and the free space."
    return str(error)
