"""The binary format of Fortran RAMSES, both ways."""
