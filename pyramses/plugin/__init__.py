"""The module interface, and the phases of a level step that modules attach to."""
