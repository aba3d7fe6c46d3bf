"""Reading and cleaning, the Network object, and the named data sets."""
