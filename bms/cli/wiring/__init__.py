"""Puts the control loop on a board, on the simulator or on a log."""
