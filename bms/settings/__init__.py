"""Pack, cell and scenario files."""
