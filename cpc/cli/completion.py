"""What the shell offers for an option's value. Completing must be quick, and never fails."""

from collections.abc import Callable
from pathlib import Path

from typer import Context

EXAMPLE_NAMES = ("launch", "conjoint", "tutorial", "sku", "promotion", "incidence", "experience")


def examples() -> list[str]:
    return list(EXAMPLE_NAMES)


def names_under(section: str) -> Callable[[Context], list[str]]:
    """Make a completer of the names in one section of the spec on the command line, or else of config.yaml."""

    def names(ctx: Context) -> list[str]:
        import yaml

        # While an option waits for its value, the parser leaves the spec among the spare arguments.
        path = Path(ctx.params.get("spec") or next(iter(ctx.args), "config.yaml"))
        try:
            return [str(name) for name in yaml.safe_load(path.read_bytes())[section]]
        except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
            return []

    return names
