"""Vecchia's approximation: each reading given a few earlier ones. The cost is linear."""
