"""Low-cost sensors beside reference monitors, in any sum of parts."""
