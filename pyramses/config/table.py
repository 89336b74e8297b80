"""A text file with a row of numbers on each line."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from pyramses.config.errors import InputError
from pyramses.config.text import open_text

LINES_AT_ONCE = 1 << 16
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])([,\s]|$)")  # which is no comment
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.ASCII | re.IGNORECASE)


def _numbers(line: str, place: str, most: int) -> list[float]:
    words = re.split(r" ?, ?| ", " ".join(line.split()).removesuffix(",").strip())[:most]
    if "" in words:
        raise InputError(place, "a number is missing before a comma")
    if bad := [word for word in words if not _NUMBER.fullmatch(word)]:
        raise InputError(place, f"{bad[0][:40]!r} is not a number")
    numbers = [float(word.lower().replace("d", "e")) for word in words]
    if not all(map(math.isfinite, numbers)):
        raise InputError(place, "a number is too large")
    return numbers


def read_rows(path: Path, most: int, what: str) -> Iterator[tuple[str, list[float]]]:
    """Each line's place, and its first `most` numbers. Blank lines and those that start with # or ! are passed over."""
    try:
        with open_text(path) as file:
            for number, line in enumerate(file, 1):
                if line.strip()[:1] not in ("", "#", "!") or _SPREADSHEET_ERROR.match(line):
                    yield f"{path}:{number}", _numbers(line, f"{path}:{number}", most)
    except OSError as error:
        raise InputError(str(path), f"cannot read {what}: {error.strerror}") from None
