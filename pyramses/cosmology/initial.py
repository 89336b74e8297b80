"""From grafic grids to gas and dark matter in code units.

The files hold overdensities, peculiar velocities in km/s, and displacements in comoving Mpc/h.
"""

import math
from collections.abc import Sequence

import numpy as np

from pyramses.config.settings import Settings
from pyramses.cosmology.background import Cosmology, CosmologyParameters
from pyramses.cosmology.friedmann import Friedmann
from pyramses.io.nested_grids import IDENTITIES, Grid
from pyramses.mesh.level import Level
from pyramses.mesh.morton import cell_centres

OVERDENSITY, TEMPERATURE, MASSES = "ic_deltab", "ic_tempb", "ic_massc"
VELOCITIES, GAS_VELOCITIES, DISPLACEMENTS = (
    [f"ic_{kind}{axis}" for axis in "xyz"] for kind in ("velc", "velb", "posc")
)
_ADIABATIC_KELVIN = 1.356e-2  # T/μ × a² of gas that has cooled adiabatically since it left the radiation
_LEAST_DENSITY = 0.1  # of the mean; linear theory can give less than nothing


def cosmology_of(grids: Sequence[Grid], settings: Settings, has_gas: bool) -> Cosmology:
    given, header, file = settings.read(CosmologyParameters), grids[0].header, grids[0].first
    if not (header.h0 > 0 and Friedmann(header.omega_m, header.omega_l).has_big_bang):
        problem = f"omega_m={header.omega_m:g}, omega_l={header.omega_l:g} and h0={header.h0:g}"
        raise file.error(f"its header has {problem}, which is no universe that grows from a big bang")
    for grid in grids:
        if not 1e-6 <= grid.header.astart <= 1:
            raise grid.first.error(f"its header has astart={grid.header.astart:g}, which is not between 1e-6 and 1")
    if has_gas and given.omega_b > header.omega_m * (1 + 1e-6):
        raise settings.error("omega_b", f"omega_b={given.omega_b:g} exceeds omega_m={header.omega_m:g} in {file.path}")
    return Cosmology(
        header.omega_m,
        header.omega_l,
        min(given.omega_b, header.omega_m) * has_gas,
        header.h0,
        header.nx * header.dx * header.h0 / 100.0,
        given.aexp_ini if given.aexp_ini < 1 else min(grid.header.astart for grid in grids),
        grids[-1].number,
    )


class GrowingMode:
    """One grid's perturbations, carried by linear growth from its `astart` to the start of the run."""

    def __init__(self, grid: Grid, cosmology: Cosmology) -> None:
        self._grid, self._cosmology = grid, cosmology
        model, then, now = cosmology.model, grid.header.astart, cosmology.aexp_ini
        self._growth = model.growth(now) / model.growth(then)
        km_s_per_box = model.growth_rate(then) * then * math.sqrt(model.hubble_squared(then)) * 100 * cosmology.box_size
        self._shift_per_km_s = self._growth / km_s_per_box
        self._speed_per_shift = model.growth_rate(now) * float(model.hexp(now))

    def _read(self, level: Level, names: Sequence[str]) -> list[np.ndarray]:
        return [values.astype(np.float64) for values in self._grid.on(level, names)]

    def gas(self, level: Level) -> list[np.ndarray]:
        """Density, velocity and pressure."""
        cosmology, grid = self._cosmology, self._grid
        excess, *speeds = self._read(
            level, [OVERDENSITY, *(GAS_VELOCITIES if GAS_VELOCITIES[0] in grid else VELOCITIES)]
        )
        density = np.maximum(1.0 + self._growth * excess, _LEAST_DENSITY) * cosmology.gas_fraction
        pressure = density * (_ADIABATIC_KELVIN / cosmology.aexp_ini**2 / cosmology.units(cosmology.aexp_ini).kelvin)
        if TEMPERATURE in grid:
            pressure *= 1.0 + self._read(level, [TEMPERATURE])[0]
        return [density, *(speed * (self._shift_per_km_s * self._speed_per_shift) for speed in speeds), pressure]

    def dark_matter(self, level: Level, first_identity: int) -> dict[str, np.ndarray]:
        """A particle from each own leaf cell. Unless a file gives identities, they count the grid's cells."""
        grid, leaf, dx = self._grid, level.is_leaf(), 0.5**level.number
        fields: dict[str, np.ndarray] = {}
        for axis, centres in enumerate(cell_centres(level.coords[: level.n_own], dx)):
            shift = self._read(level, [VELOCITIES[axis]])[0][leaf] * self._shift_per_km_s
            fields[f"velocity_{'xyz'[axis]}"] = shift * self._speed_per_shift
            if DISPLACEMENTS[axis] in grid:
                shift = self._read(level, [DISPLACEMENTS[axis]])[0][leaf] * (self._growth / self._cosmology.box_size)
            fields[f"position_{'xyz'[axis]}"] = (centres[leaf] + shift) % 1.0 % 1.0  # just below 0 first rounds to 1
        share = self._read(level, [MASSES])[0][leaf] if MASSES in grid else 1.0 - self._cosmology.gas_fraction
        if np.any(np.less(share, 0)):
            raise grid.error(MASSES, "it holds a negative mass")
        fields["mass"] = np.broadcast_to(share * dx**3, shift.shape)
        if IDENTITIES in grid:
            return fields | {"identity": grid.on(level, [IDENTITIES])[0][leaf]}
        places = np.ravel_multi_index([along[leaf] for along in grid.indices(level)[::-1]], grid.header.shape[::-1])
        return fields | {"identity": first_identity + places}
