"""`bms design`: questions to ask before buying cells."""
