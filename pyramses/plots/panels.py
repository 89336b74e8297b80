"""What a figure shows, free of how it is drawn. A figure is a `Frame`, and an animation a list of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Options(NamedTuple):
    """What the user chose. Lengths are in code units."""

    fields: Sequence[str]
    axis: str
    centre: Sequence[float] | str | None
    width: float | None
    depth: float | None
    weight: str | None
    pixels: int
    ranks: int
    in_code_units: bool
    frequency: float | None = None  # in Hz
    sight: Sequence[float] | None = None  # towards the observer, in place of `axis`
    particles: Sequence[int] = ()


class Axis(NamedTuple):
    label: str
    is_log: bool | None = None  # None goes by the values


class Box(NamedTuple):
    label: str
    across: np.ndarray  # the ends
    up: np.ndarray


@dataclass(eq=False)
class Map:
    """`values[up, across]` between two sets of edges."""

    across: Axis
    up: Axis
    colour: Axis
    edges: Sequence[np.ndarray]
    values: np.ndarray
    palette: str
    is_square: bool = True
    is_stepped: bool = False  # whole numbers, a colour each
    lines: np.ndarray | None = None  # [line, point, (across, up)]
    line_width: float = 0.25
    boxes: Sequence[Box] = ()


class Curve(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    label: str = ""
    band: tuple[np.ndarray, np.ndarray] | None = None


@dataclass(eq=False)
class Graph:
    across: Axis
    up: Axis
    curves: list[Curve] = field(default_factory=list)


class Frame(NamedTuple):
    title: str
    panels: Sequence[Map | Graph]
