"""A path with `*` or `?`, which stands for several files."""

import glob
from pathlib import Path


def is_pattern(path: Path) -> bool:
    """Tell whether it has a wildcard, and is not itself a file's name."""
    return any(sign in str(path) for sign in "*?") and not path.exists()


def files_at(path: Path) -> list[Path]:
    """Return the files that match a pattern, without hidden ones and spreadsheets' locks; or else the path itself."""
    if not is_pattern(path):
        return [path]
    found = map(Path, glob.glob(str(path).replace("[", "[[]"), recursive=True))  # noqa: PTH207, as it may be absolute
    return sorted({file for file in found if file.is_file() and not file.name.startswith("~$")})
