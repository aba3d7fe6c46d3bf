"""Models that are sums of parts."""
