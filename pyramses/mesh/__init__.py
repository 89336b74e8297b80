"""The octree: Morton keys, hash tables, levels, ghosts, tiles, refinement and boundaries."""
