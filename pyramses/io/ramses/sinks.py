"""RAMSES's table of sinks, `sink_NNNNN.csv`."""

from pathlib import Path

import numpy as np

from pyramses.io.drafts import sync
from pyramses.io.ramses.texts import SINKS, fortran_float
from pyramses.io.source import DamagedOutputError, Source

# RAMSES's name for a column: its unit there, and the field that fills it
_COLUMNS = {
    "id": ("1", "identity"),
    "msink": ("m", "mass"),
    **{axis: ("l", f"position_{axis}") for axis in "xyz"},
    **{f"v{axis}": ("l t**-1", f"velocity_{axis}") for axis in "xyz"},
    **{f"l{axis}": ("m l**2 t**-1", f"angular_momentum_{axis}") for axis in "xyz"},
    "tform": ("t", "birth_time"),
    "acc_rate": ("m t**-1", "accretion_rate"),
    "mbh": ("m", "black_hole_mass"),
}


def write_sinks(path: Path, source: Source) -> None:
    """Its readers go by the header, so the columns that only RAMSES's own model fills are left out."""
    columns = {name: column for name, column in _COLUMNS.items() if column[1] in source.particle_fields[SINKS]}
    units, fields = zip(*columns.values(), strict=True)
    with path.open("w", encoding="ascii") as file:
        file.write(f" # {','.join(columns)}\n # {','.join(units)}\n")
        for piece in source.particles(SINKS, fields):
            np.savetxt(
                file, np.array([piece[name] for name in fields]).T, ["%10d", *["%24.16E"] * (len(fields) - 1)], ","
            )
    sync(path)


def read_sinks(path: Path) -> dict[str, np.ndarray]:
    """The fields that pyramses has names for; none if there is no such file."""
    if not path.exists():
        return {}
    try:
        header, _, *lines = path.read_text(encoding="ascii").splitlines()
        names = header.replace("#", "").replace(" ", "").split(",")
        rows = np.array([[fortran_float(word.strip()) for word in line.split(",")] for line in lines]).reshape(
            len(lines), len(names)
        )
        fields = {_COLUMNS[name][1]: values for name, values in zip(names, rows.T, strict=True) if name in _COLUMNS}
        if missing := {"identity", "mass", "position_x"} - set(fields) or not np.isfinite(fields["identity"]).all():
            raise ValueError(missing)
    except (OSError, ValueError):
        raise DamagedOutputError(
            str(path), "the file is damaged: it must be a header and a row of numbers for each sink"
        ) from None
    return fields | {"identity": fields["identity"].astype(np.int64)}
