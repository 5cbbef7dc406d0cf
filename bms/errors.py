"""The error for anything that the user can put right in a file or an option."""


class InputError(ValueError):
    """The message names the place, the cause and the cure."""


def missing_extra(needs: str, extra: str) -> InputError:
    """`needs` is as in "`bms fit` needs scipy"."""
    return InputError(f"{needs}. In the Cellwarden folder, run: pip install '.[{extra}]'")
