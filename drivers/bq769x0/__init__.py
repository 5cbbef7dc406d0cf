"""Driver for TI's BQ76920, BQ76930 and BQ76940 (datasheet SLUSBK2I)."""
