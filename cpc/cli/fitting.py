"""Commands that come before a fit, or make one. Each imports what it needs, so that --help is quick."""

import json
import shlex
from pathlib import Path
from typing import Annotated, Any

from rich.text import Text
from typer import Argument, Option, echo
from typer.core import TyperCommand

from cpc.cli.completion import EXAMPLE_NAMES, examples
from cpc.cli.options import AsJson, Full, NewSpec, Overrides, Run, Scheduler, Threads
from cpc.cli.terminal import command

_DATA_FILES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".parquet", ".sav", ".dta", ".cho", ".gz", ".zip")


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write config.yaml and data/.")] = Path(),
    example: Annotated[
        str,
        Option(
            metavar="NAME", help=f"{', '.join(EXAMPLE_NAMES[:-1])} or {EXAMPLE_NAMES[-1]}.", autocompletion=examples
        ),
    ] = "launch",
    size: Annotated[float, Option(min=0.02, max=1_000, metavar="X", help="A multiple of its people and stores.")] = 1.0,
    seed: Annotated[int, Option(min=0, metavar="N", help="Of the simulation.")] = 1,
    files: Annotated[
        list[Path] | None,
        Option("--from", metavar="FILE...", help="Draft a spec for your own files instead.", show_default=False),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write a working config.yaml: with simulated data, or for your own files.

    Example: cpc init . --from design.csv answers.csv
    """
    with command(as_json) as terminal:
        with terminal.working():
            from cpc.examples.example import EXAMPLES, write_example
            from cpc.scaffold.draft import write_draft

            if files:
                draft = write_draft(files, folder, terminal.choose if terminal.can_ask else None, terminal)
                written, opening, found = draft.files, draft.described(), draft.to_dict()
                commands: tuple[str, ...] = ("check", "estimate")
            else:
                written, opening, found = write_example(folder, example, seed, size), "The data are simulated.", {}
                commands = ("estimate config.yaml", *EXAMPLES[example].commands)
        move = "" if folder.resolve() == Path.cwd() else f"  cd {folder}\n"
        steps = f"{opening} Next:\n{move}" + "\n".join(f"  cpc {step}" for step in commands)
        terminal.finish({"files": [str(path) for path in written], **found}, [Text(steps)], written)


class InitCommand(TyperCommand):
    """Lets one `--from` take several files. A word after it that is no file is still the folder."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelled: list[str] = []
        for word in args:
            follows = spelled[-2:-1] == ["--from"] or any(last.startswith("--from=") for last in spelled[-1:])
            # A missing file with an extension is reported, rather than made a folder of.
            is_file = Path(word).is_file() or (Path(word).suffix.lower() in _DATA_FILES and not Path(word).is_dir())
            spelled += ["--from", word] if follows and is_file and not word.startswith("-") else [word]
        return super().parse_args(ctx, spelled)


def schema() -> None:
    """Print the spec's JSON Schema, for editors.

    Example: cpc schema > cpc.schema.json
    """
    from cpc.spec.json_schema import json_schema

    echo(json.dumps(json_schema(), indent=1))


def check(spec: NewSpec = None, run: Run = None, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Read a spec and its data; show the model, the sample and what is identified.

    Example: cpc check config.yaml
    """
    with command(as_json) as terminal:
        with terminal.working():
            from cpc.check import check
            from cpc.cli.next_steps import same_fit
            from cpc.cli.runs import spec_to_fit
            from cpc.report.terminal.check import show_check

            checked = check(spec_to_fit(spec, run, overrides or ())[0])
        step = shlex.join(["cpc", "estimate", *same_fit(spec, run, overrides or ())])
        terminal.finish(checked.to_dict(), show_check(checked, [(step, "fits the model")]))


def estimate(
    spec: NewSpec = None,
    at: Annotated[
        Path | None,
        Option(metavar="FILE", help="Evaluate at a JSON {name: value} instead of fitting.", show_default=False),
    ] = None,
    run: Run = None,
    overrides: Overrides = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    resume: Annotated[bool, Option("--resume", help="Continue a fit that was stopped, from its checkpoint.")] = False,
    full: Full = False,
    as_json: AsJson = False,
) -> None:
    """Fit the model, and store it in the run folder.

    Example: cpc estimate config.yaml --set estimation.errors=robust
    """
    with command(as_json) as terminal:
        with terminal.working():
            from cpc.cli.next_steps import next_steps, same_fit
            from cpc.cli.runs import CHECKPOINT, RUNS, folder_for, spec_to_fit
            from cpc.estimation.estimate import estimate
            from cpc.estimation.starting_values import read_values
            from cpc.io.atomic_write import require_writable
            from cpc.parallel.checkpoint import discard
            from cpc.report.terminal.views import show

            loaded, folder = spec_to_fit(spec, run, overrides or ())
            require_writable(folder)
            fit = estimate(
                loaded,
                at=read_values(at) if at else None,
                threads=threads,
                scheduler=scheduler,
                checkpoint=folder / CHECKPOINT,
                resume=resume,
                progress=terminal,
            )
            written = fit.save(folder_for(fit, folder, terminal))
            discard(folder / CHECKPOINT)
        usable = fit.converged is not False
        # Under runs/ this fit is now the latest, which a command uses unless told otherwise.
        steps = next_steps("estimate", loaded, same_fit(None, None if folder.parent == RUNS else folder, ()))
        terminal.finish(fit.to_dict(), show(fit, steps * usable, full=full), written, trustworthy=usable)
