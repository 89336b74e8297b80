"""Outputs as users see them: arrays, images and comparisons. Nothing here needs MPI or the compiler."""
