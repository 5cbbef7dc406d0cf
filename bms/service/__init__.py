"""A live run: picks the board, starts storage and links, and handles signals."""
