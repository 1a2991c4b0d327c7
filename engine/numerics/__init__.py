"""Numerical methods that know nothing of inspection."""
