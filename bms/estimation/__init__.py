"""What cannot be measured directly. No I/O and no clock: time is passed in."""
