"""Readings and stations that look faulty beside their neighbours."""
