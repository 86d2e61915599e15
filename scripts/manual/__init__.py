"""The tools that keep the manual true to the code. They are not part of the installed package."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
