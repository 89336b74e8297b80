"""`history.csv`: a header, then a row for each coarse step. Numbers are written to the last bit."""

import csv
from collections.abc import Mapping
from pathlib import Path

from pyramses.config.errors import PyramsesError


class History:
    def __init__(self, path: Path) -> None:
        self._path, self._begun = path, False

    def append(self, row: Mapping[str, float]) -> None:
        try:
            with self._path.open("a" if self._begun else "w", newline="", encoding="utf-8") as file:
                table = csv.writer(file, lineterminator="\n")
                if not self._begun:
                    table.writerow(row)
                table.writerow(row.values())
        except OSError as error:
            raise PyramsesError(f"cannot write {self._path}: {error.strerror}") from None
        self._begun = True
