"""Change over the years, with the weather's part removed. docs/trends.md has the method."""
