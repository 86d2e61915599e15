"""Text whose values are separated by spaces, whether by one or by as many as line the columns up."""

import re
from collections import Counter
from collections.abc import Sequence

from cpc.data.readers.context import Reading

_VALUE = re.compile(r'(?:"[^"\n]*"|[^ \t\n])+')
_QUOTED = re.compile(r'"[^"\n]*"')


def fits_spaces(lines: Sequence[str], rival: str, rivals_lines: int) -> bool:
    """Tell whether spaces split more of these lines evenly than another separator does, which the header lacks."""
    widths = [len(line.split()) for line in lines]
    width, count = max(Counter(w for w in widths if w > 1).items(), key=lambda item: item[::-1], default=(0, 0))
    if count <= max(rivals_lines, len(lines) / 2 - 1, 1):
        return False
    return rival not in lines[min(widths.index(w) for w in (width, width - 1) if w in widths and w > 1)]


def with_tabs(text: str) -> str:
    """Return the text with one tab between values, line for line. Two spaces are a gap only if no line is uneven."""
    bare = [line for line in _QUOTED.sub("q", text[: 2**18]).split("\n")[:-1] if line.strip()]
    if len({line.count(" ") for line in bare}) == 1 and bare[0].split(" ") == bare[0].split():
        return re.sub(r'("[^"\n]*")| ', lambda found: found[1] or "\t", re.sub(r"(?m)^[ \t]+$", "", text))
    rows = [_VALUE.findall(line) for line in text.split("\n")]
    filled = [row for row in rows if row]
    if len(filled) > 1 and {len(row) for row in filled[1:]} == {len(filled[0]) + 1}:
        filled[0].insert(0, "")  # R names each row, and gives that column no name.
    return "\n".join(map("\t".join, rows))


def refuse_short_rows(body: str, first_row: int, reading: Reading) -> None:
    """Between spaces, a value that is left out would move all after it into other columns."""
    header, *lines = body.split("\n")
    width = header.count("\t")
    for number, line in enumerate(lines, first_row + 1):
        if line and line.count("\t") != width:
            values = line.count("\t") + 1
            raise reading.error(
                f"has {values} values between its spaces, but the header has {width + 1}. Write NA for an empty value, "
                "and put quotes round one that holds a space.",
                number,
            )
