"""The errors that reach users as a message instead of a traceback."""


class InputError(ValueError):
    """A mistake that the user can correct. The message says what was found and what to do."""


class SourceLostError(Exception):
    """A live source is gone or not there yet. The monitor reports it and tries again."""
