"""Simulated cohorts, followed by a model's rule and by the fixed interval that runs the same risk."""
