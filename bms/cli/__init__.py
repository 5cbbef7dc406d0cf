"""The commands. Only this package picks a backend."""
