"""The guided bench test of a new board, on a resistor ladder."""
