"""The error that users are meant to read."""


class QuakejaxError(Exception):
    """A problem that the user can mend. Commands print its message, with no traceback, and exit with 1."""
