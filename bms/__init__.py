"""The battery management system. Its Python interface is `bms.faults` and `bms.testing`."""
