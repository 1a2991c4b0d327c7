"""The commands, and the processes that `serve` supervises."""

from service.cli.commands import main

__all__ = ["main"]
