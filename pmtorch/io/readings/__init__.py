"""Files that say what was measured, as daily tables."""
