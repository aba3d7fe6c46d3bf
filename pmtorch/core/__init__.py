"""The Network and its places, errors, settings and progress."""
