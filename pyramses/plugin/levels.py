"""The whole mesh as a module sees it between coarse steps."""

from collections.abc import Sequence

from pyramses.mesh.octree import Octree
from pyramses.plugin.cells import LevelCells
from pyramses.plugin.searches import Searches


class Levels(Searches, list[LevelCells]):
    """From coarse to fine."""

    def __init__(self, mesh: Octree, levels: Sequence[LevelCells]) -> None:
        super().__init__(mesh, list(mesh))
        self.extend(levels)

    @property
    def has_changed(self) -> bool:
        """Whether a search may have changed a cell."""
        return self._has_changed
