"""Engines. Each module that conf/inference names has `Options` and `run`."""
