"""The processes that the commands start, and how they are kept running."""
