"""A simulated run: the BMS on a simulated pack or on a log, as fast as it goes."""
