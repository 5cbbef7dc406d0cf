"""Numbers as the 16-bit fields of a frame. What does not fit saturates, and never wraps."""


def unsigned(value: float) -> int:
    return min(max(round(value), 0), 0xFFFF)


def signed(value: float) -> int:
    """In two's complement. 0x8000 is left out, since SMA takes it for "invalid"."""
    return min(max(round(value), -0x7FFF), 0x7FFF) & 0xFFFF
