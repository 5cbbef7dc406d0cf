"""Failures that show only over time."""
