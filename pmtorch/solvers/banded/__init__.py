"""The block-banded solver, for fields with a process in time."""
