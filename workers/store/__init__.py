"""The job store in Redis. `keys` describes its layout."""
