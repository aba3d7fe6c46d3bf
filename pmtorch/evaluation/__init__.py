"""Criteria, diagnostics, validation scores and limit values."""
