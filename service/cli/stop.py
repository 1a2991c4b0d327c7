"""How a command gives up."""


class Stop(Exception):
    """Its message is printed as it is, and the exit code is 1."""
