"""Typed requests and results, and their translation to and from the engine."""
