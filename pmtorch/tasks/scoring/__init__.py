"""Criteria, scores, baselines and limit values."""
