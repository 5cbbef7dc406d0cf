"""The decisions, in five rooms. No I/O and no clock: time is passed in."""
