"""What a particle keeps of the gas round it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple


class State(NamedTuple):
    """`field` is three components with MHD. Without, it is the strength of a tangled field, or nothing."""

    density: Any
    pressure: Any
    velocity: Sequence[Any]
    field: Sequence[Any]


@dataclass(frozen=True)
class StateNames:
    """The fields that hold a `State`."""

    velocity: tuple[str, ...]
    field: tuple[str, ...]

    @classmethod
    def of(cls, ndim: int, is_magnetic: bool, has_spectra: bool) -> "StateNames":
        velocity = tuple(f"velocity_{axis}" for axis in "xyz"[: 3 if is_magnetic else ndim])
        return cls(velocity, ("B_x", "B_y", "B_z") if is_magnetic else ("B",) * has_spectra)

    def all(self, prefix: str = "") -> list[str]:
        return [prefix + name for name in ("density", "pressure", *self.velocity, *self.field)]

    def read(self, particle: Any, prefix: str = "") -> State:
        density, pressure, *vectors = (particle[name] for name in self.all(prefix))
        return State(density, pressure, vectors[: len(self.velocity)], vectors[len(self.velocity) :])

    def write(self, particle: Any, state: State, prefix: str = "") -> None:
        for name, value in zip(self.all(prefix), [*state[:2], *state.velocity, *state.field], strict=True):
            particle[name] = value
