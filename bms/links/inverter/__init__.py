"""The CAN dialects of low-voltage inverters."""
