"""The folder that a run writes into."""

import shutil
from pathlib import Path

from pyramses.config.errors import InputError
from pyramses.io.layout import HISTORY, data_name, outputs_in


def claim(folder: Path, overwrite: bool, delete: bool) -> None:
    """Check that a new run may write there. With `delete`, also remove the outputs that `overwrite` gives up."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        earlier = outputs_in(folder)
        if not overwrite and (found := [*earlier.values(), *folder.glob(HISTORY)]):
            advice = "Move it away, set output_dir in &OUTPUT_PARAMS, or add --overwrite to delete the earlier outputs."
            raise InputError(str(found[0]), "this is from an earlier run", advice)
        for number, output in earlier.items():
            if not output.is_dir() or any(path.name != data_name(number) for path in output.iterdir()):
                raise InputError(str(output), "this holds files that pyramses did not write", "Move it away.")
        for output in earlier.values() if delete else ():
            shutil.rmtree(output)
    except OSError as error:
        raise InputError(str(error.filename or folder), f"cannot prepare for outputs: {error.strerror}") from None
