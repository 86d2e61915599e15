"""The pages that are generated from the code."""

from pathlib import Path

from scripts.manual import DOCS
from scripts.manual.commands import commands_page
from scripts.manual.keys import keys_page
from scripts.manual.refusals import refusals_page

GENERATED = {
    DOCS / "reference" / "keys.md": keys_page,
    DOCS / "reference" / "options.md": commands_page,
    DOCS / "reference" / "refusals.md": refusals_page,
}


def generate(path: Path) -> str:
    """Return the text that one of the generated pages should have."""
    notice = "<!-- `make reference` generates this page from the code. Do not edit it. -->"
    return "\n\n".join([notice, *GENERATED[path]()]) + "\n"
