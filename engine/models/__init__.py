"""One package for each model, each with `problem`, `evaluate`, `optimize` and `simulate`. None imports another."""
