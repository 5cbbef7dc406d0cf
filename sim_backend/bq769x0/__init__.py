"""A BQ769x0 at byte level. It shares no code with the driver, so that each checks the other."""
