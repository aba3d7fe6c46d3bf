"""The named sums: m1, m2, m3, spde, spacetime and kriging."""
