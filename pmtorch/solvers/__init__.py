"""Exact Gaussian algebra on plain tensors."""
