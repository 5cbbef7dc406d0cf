"""One reader for every battery log: cycler exports, hobby loggers and our own run logs."""
