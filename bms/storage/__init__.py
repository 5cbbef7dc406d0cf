"""What the BMS keeps on disk."""
