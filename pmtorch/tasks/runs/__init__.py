"""A finished fit, and its folder."""
