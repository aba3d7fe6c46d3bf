"""Reading and cleaning files, and the named data sets."""
