"""The choices that are compiled into the magnetic sweep, and the rows of its scratch."""

from dataclasses import dataclass

from pyramses.hydro.muscl import Scheme
from pyramses.mhd.layout import MagneticLayout

# A cell's primitive state in the scratch: density, velocity, pressure, the field at its centre, scalars.
DENSITY, VELOCITY, PRESSURE, FIELD, FIRST_SCALAR = 0, 1, 4, 5, 8


@dataclass(frozen=True)
class MagneticScheme(MagneticLayout, Scheme):
    riemann2d: str = "llf"
    slope_mag_type: int = 1

    @property
    def needs_corners(self) -> bool:
        return True

    @property
    def ncentred(self) -> int:
        return FIRST_SCALAR + self.nscalar

    # After that state, `primitive` has the field on the lower faces, and a first estimate of the lower edges' force.
    def old_face(self, axis: int) -> int:
        return self.ncentred + axis

    def first_emf(self, edge: int) -> int:
        return self.old_face(self.ndim) + edge

    @property
    def nprimitive(self) -> int:
        return self.first_emf(len(self.edges))

    # `traced` has that state half a step ahead, then its half slopes by axis, then the same for the lower faces.
    def centre(self, var: int) -> int:
        return var

    def slope(self, axis: int, var: int) -> int:
        """The field has none along itself."""
        return self.ncentred + axis * (self.ncentred - 1) + var - (var > FIELD + axis)

    def traced_face(self, axis: int, along: int | None = None) -> int:
        """The field across the lower face, or its half slope `along` another axis."""
        return self.slope(self.ndim, 0) + axis * self.ndim + (axis if along is None else along)

    @property
    def ntraced(self) -> int:
        return self.slope(self.ndim, 0) + self.ndim**2

    def emf(self, edge: int) -> int:
        """In `flux`, after those of the faces."""
        return self.ndim * self.nflux + edge

    @property
    def nfluxes(self) -> int:
        return self.emf(len(self.edges))
