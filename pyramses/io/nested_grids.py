"""The folders that `initfile` names: one grafic grid for each level, each inside the one before."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pyramses.config.declare import key
from pyramses.config.errors import InputError
from pyramses.io.grafic import GraficFile, GraficHeader
from pyramses.mesh.level import Level
from pyramses.mesh.parameters import PER_LEVEL

IDENTITIES = "ic_particle_ids"
_ROUNDING = 1e-5  # headers are in single precision


@dataclass(frozen=True)
class FileParameters:
    filetype: str = key(
        "init_params",
        "ascii",
        "Gas from regions and particles from ic_part, or both from grafic files.",
        choices=("ascii", "grafic"),
        lacking={"gadget": "initial conditions in Gadget's format", "dice": "initial conditions from DICE"},
    )
    initfile: tuple[str, ...] = key(
        "init_params", "", "The folder of the initial conditions, per level.", shape=PER_LEVEL
    )


class Grid:
    """The files of one level. All that are opened must have the header of the first."""

    def __init__(self, folder: Path, number: int, required: Sequence[str], optional: Sequence[Sequence[str]]) -> None:
        """Of each group of `optional` files there must be all or none."""
        self.folder, self.number = folder, number
        names = [
            *required,
            *(name for group in optional if any((folder / one).exists() for one in group) for name in group),
        ]
        self._files = {name: GraficFile(folder / name, integers=name == IDENTITIES) for name in names}
        self.first = self._files[names[0]]
        self.header = self.first.header
        for file in self._files.values():
            _require_same(file, self.first, GraficHeader._fields)
        self.corner = np.rint(self.header.corner).astype(np.int64)

    def __contains__(self, name: str) -> bool:
        return name in self._files

    def error(self, name: str, problem: str) -> InputError:
        return self._files[name].error(problem)

    def indices(self, level: Level) -> list[np.ndarray]:
        """For each axis, where in this grid the level's own cells `[slot, cell]` are."""
        cells, coords = np.arange(1 << level.ndim), level.coords[: level.n_own]
        found = [2 * coords[:, axis, None] + (cells >> axis & 1) - self.corner[axis] for axis in range(level.ndim)]
        for axis, (along, count) in enumerate(zip(found, self.header.shape, strict=False)):
            if len(along) and (along.min() < 0 or along.max() >= count):
                first = self.corner[axis]
                problem = f"level {level.number} of the mesh reaches outside this grid, which has cells {first} to "
                advice = "Lower nexpand, or make the initial conditions with more padding."
                raise self.first.error(f"{problem}{first + count - 1} along {'xyz'[axis]}", advice)
        return found

    def on(self, level: Level, names: Sequence[str]) -> list[np.ndarray]:
        """Each file's values in the level's own cells, `[slot, cell]`."""
        if not level.n_own:
            return [np.zeros((0, 1 << level.ndim), np.float32) for _ in names]
        indices = self.indices(level)
        first, end = (np.array([pick(along) for along in indices]) for pick in (np.min, np.max))
        end += 1
        flat = np.ravel_multi_index(
            [along - low for along, low in zip(indices, first, strict=True)][::-1], (end - first)[::-1]
        )
        return [self._files[name].block(first, end).take(flat) for name in names]


def _require_same(file: GraficFile, other: GraficFile, names: Sequence[str]) -> None:
    for name in names:
        mine, theirs = getattr(file.header, name), getattr(other.header, name)
        if not math.isclose(mine, theirs, rel_tol=_ROUNDING, abs_tol=1e-30):
            raise file.error(f"its header does not match: {name} is {mine:g} here, and {theirs:g} in {other.path}")


def _check_base(grid: Grid) -> None:
    shape, side = grid.header.shape.tolist(), 1 << grid.number
    if shape != [side] * 3:
        level = shape[0].bit_length() - 1
        advice = (
            f"Set levelmin={level}." if shape == [1 << level] * 3 else "The first grid must be a cube of 2^levelmin."
        )
        cells = " × ".join(map(str, shape))
        raise grid.first.error(f"it has {cells} cells, but levelmin={grid.number} needs {side} each way", advice)
    if grid.corner.any():
        raise grid.first.error("the first grid must start at the corner of the box, but it has an offset")


def _check_nested(grid: Grid, coarser: Grid) -> None:
    header, file = grid.header, grid.first
    _require_same(file, coarser.first, ("omega_m", "omega_l", "h0"))
    if not math.isclose(2 * header.dx, coarser.header.dx, rel_tol=_ROUNDING):
        problem = (
            f"its cells are {header.dx:g} wide, which is not half of the {coarser.header.dx:g} in {coarser.folder}"
        )
        raise file.error(problem, "List one folder for each level in initfile, from coarse to fine.")
    for axis, name in enumerate("xyz"):
        first, outer = grid.corner[axis], 2 * coarser.corner[axis]
        if abs(header.corner[axis] - first) > 0.25:
            raise file.error(f"its offset along {name} is {header.corner[axis]:g} cells, which is not a whole number")
        if first < outer or first + header.shape[axis] > outer + 2 * coarser.header.shape[axis]:
            problem = (
                f"along {name} it has cells {first} to {first + header.shape[axis] - 1}, outside the "
                f"{outer} to {outer + 2 * coarser.header.shape[axis] - 1} that {coarser.folder} covers"
            )
            raise file.error(
                problem, "Make the initial conditions with the zoom region away from the edges of the box."
            )


def open_grids(
    folders: Sequence[Path], levelmin: int, required: Sequence[str], optional: Sequence[Sequence[str]]
) -> dict[int, Grid]:
    grids: dict[int, Grid] = {}
    for number, folder in enumerate(folders, levelmin):
        if not folder.is_dir():
            advice = "initfile counts from the working directory. `pyramses ics` makes initial conditions."
            raise InputError(str(folder), "there is no such folder of initial conditions", advice)
        grids[number] = Grid(folder, number, required, optional)
        if number == levelmin:
            _check_base(grids[number])
        else:
            _check_nested(grids[number], grids[number - 1])
    return grids
