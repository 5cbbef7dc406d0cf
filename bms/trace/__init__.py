"""Bus traces: all that a live run met, so that it can be run again on any machine."""
