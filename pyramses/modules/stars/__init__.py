"""Star formation and supernovae. See docs/galaxies.md."""
