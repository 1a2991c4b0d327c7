"""Seeded random problems for every model, checked against brute force, baselines and simulation."""
