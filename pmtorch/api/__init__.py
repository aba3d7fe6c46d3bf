"""All that the commands can do. Keyword options are their settings, under the same names."""
