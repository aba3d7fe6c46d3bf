"""Data sets. Each module that conf/data names has `Options` and `load(options)`."""
