"""From bytes to tables, and from cells to dates, numbers and names."""
