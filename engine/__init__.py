"""The mathematics: numpy and scipy only; frozen dataclasses in, frozen dataclasses out."""

__version__ = "0.1.0"
