"""The commands. Each parses its arguments, calls one function below, and prints."""
