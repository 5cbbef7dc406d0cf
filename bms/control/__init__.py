"""Protection, balancing and the life cycle. No I/O and no clock: time is passed in."""
