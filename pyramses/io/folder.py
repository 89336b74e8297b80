"""The folder that a run writes into. Only rank 0 touches it through this class."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from pyramses.config.errors import InputError
from pyramses.io.layout import DRAFT_SUFFIX, HISTORY, data_name, move_aside, outputs_in
from pyramses.io.ramses.texts import is_written_by_pyramses


def _is_own(path: Path, number: int) -> bool:
    return path.name == data_name(number) or is_written_by_pyramses(path)


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def check_free(self, after: int | None, overwrite: bool) -> None:
        """Refuse to run over what an earlier run wrote: anything, or for a restart, the outputs `after` a number."""
        with self._explained():
            self.path.mkdir(parents=True, exist_ok=True)
            in_the_way = self._outputs_after(after or 0)
            found = [*in_the_way.values(), *(self.path.glob(HISTORY) if after is None else ())]
            if found and not overwrite:
                problem = "this is from an earlier run" if after is None else f"this comes after output {after}"
                advice = "Continue with --restart latest, move it away, or add --overwrite to delete it."
                raise InputError(str(found[0]), problem, advice)
            for number, output in in_the_way.items():
                if not output.is_dir() or not all(_is_own(path, number) for path in output.iterdir()):
                    raise InputError(str(output), "this holds files that pyramses did not write", "Move it away.")

    def clear(self, after: int) -> None:
        """Delete what `check_free` allowed to go, the newest first, and any output that was never finished."""
        with self._explained():
            drafts = self.path.glob(f"output_[0-9][0-9][0-9][0-9][0-9]*{DRAFT_SUFFIX}")
            for output in [*reversed(self._outputs_after(after).values()), *drafts]:
                (os.unlink if output.is_symlink() else shutil.rmtree)(output)

    def set_aside(self, output: Path) -> Path:
        """Free a damaged output's number without deleting it."""
        with self._explained():
            return move_aside(output, output.name + ".damaged{}")

    def _outputs_after(self, after: int) -> dict[int, Path]:
        return {number: output for number, output in outputs_in(self.path).items() if number > after}

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                str(error.filename or self.path), f"cannot write the run's files: {error.strerror or error}"
            ) from None
