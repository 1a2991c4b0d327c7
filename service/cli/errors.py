"""The error that ends a command."""


class CommandError(Exception):
    """Its message is printed as it is, and the exit code is 1."""
