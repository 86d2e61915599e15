"""What a reader knows beside the bytes: the spec's options, what the spec mentions, and where notes go."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from cpc.errors import InputError
from cpc.spec.frames import Frame
from cpc.spec.reading import ReadOptions

ROW = "#row"


@dataclass(frozen=True)
class Reading:
    path: Path
    """For a frame, what messages call it."""
    kind: str = "choices"
    """The dataset's key for the file."""
    options: ReadOptions = field(default_factory=ReadOptions)
    ids: Collection[str] = ()
    """Columns that become whole numbers or stay text, so that no two ids merge."""
    numbered: Collection[str] = ()
    """Ids that name no product, among which `NA` is more likely a gap than a name."""
    answers: str | None = None
    """A regular expression for more columns of ids."""
    levelled: Collection[str] = ()
    """Columns whose values the spec names as levels."""
    coded: Sequence[str] = ()
    """The columns under `levels`, in order."""
    mentioned: Collection[str] = ()
    """Every word of the spec that could be a column."""
    dated: bool = False
    """Whether the spec's periods show that `time` is a date."""
    notes: list[str] = field(default_factory=list)
    form: list[str] = field(default_factory=list)
    """What was detected, for `cpc check`."""
    worded: set[str] = field(default_factory=set)
    """Columns whose words, such as Yes or None, were taken for truth values or gaps."""
    spellings: dict[str, str] = field(default_factory=dict)
    """The file's own name for each column that took the spec's spelling."""
    parts: list[tuple[int, Path]] = field(default_factory=list)
    """Of a pattern, each file after the number of the last row before it."""
    frame: Frame | None = None
    """The table, if it is in no file."""
    relative_to: str = "the spec"
    could_matter: Callable[[str], bool] | None = None
    """Tells which columns a very large file must give. None if it must give all."""

    def is_id(self, name: str) -> bool:
        return name in self.ids or bool(self.answers and re.fullmatch(self.answers, name))

    def note(self, text: str) -> None:
        if (line := f"{self.path.name}: {text}") not in self.notes:
            self.notes.append(line)

    def described(self) -> str:
        return f"{self.path.name} ({', '.join(self.form)})"

    def error(self, problem: str, row: int | None = None) -> InputError:
        return InputError(f"{place_of(self.path, row, self.parts, in_frame=self.frame is not None)}: {problem}")

    def setting(self, key: str, value: str) -> str:
        return f"`read: {{{self.kind}: {{{key}: {value}}}}}`"


def place_of(path: Path, row: int | None, parts: Sequence[tuple[int, Path]], *, in_frame: bool) -> str:
    """Return the words for a row as `ROW` numbers it. That of a frame is given by its position in Python."""
    if not row:
        return str(path)
    before, path = max((part for part in parts if part[0] < row), default=(0, path))
    row -= before
    return f"{path}, row {row - 1} (counting from 0)" if in_frame else f"{path}, row {row}"


def folded(name: str) -> str:
    """What two spellings of one name have in common."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").split()).casefold()


def stem(name: str) -> str:
    """`Store ID` and `store_no` are both `store`."""
    return re.sub(r"(?<=.)(id|no|nr|num|number|code|key)$", "", re.sub(r"^sys|[\W_]", "", name.lower()))
