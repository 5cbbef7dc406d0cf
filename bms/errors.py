"""The error for anything that the user can put right in a file or an option."""


class InputError(ValueError):
    """The message names the place, the cause and the cure."""
