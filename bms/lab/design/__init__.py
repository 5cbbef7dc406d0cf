"""Sums and comparisons for a pack that is not built yet."""
