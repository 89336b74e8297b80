"""What the commands' argument parsers share."""

import argparse
from collections.abc import Sequence
from typing import NoReturn

from pyramses.config.errors import PyramsesError


class Parser(argparse.ArgumentParser):
    def __init__(self, command: str, description: str, examples: str) -> None:
        super().__init__(
            prog=command,
            description=description,
            epilog=examples,
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )

    def error(self, message: str) -> NoReturn:
        """Raise, so that a job of many ranks says it once."""
        raise PyramsesError(f"{message}\n  {' '.join(self.format_usage().split())}")

    def parse(self, words: Sequence[str]) -> argparse.Namespace | None:
        try:
            return self.parse_args(words)
        except SystemExit:  # --help or --version has been answered
            return None
