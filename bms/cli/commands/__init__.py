"""The commands' arguments. Each command imports its own work, so that help comes at once."""
