"""One module for each model: its requests and results, and its three operations."""
