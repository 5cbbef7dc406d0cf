"""The live page, JSON and Prometheus metrics."""
