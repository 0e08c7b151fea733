"""The one exception that users are meant to read."""


class InputError(ValueError):
    """A file, setting or request that cannot be used. The message names the cause."""
