"""Commands: config in, files out."""
