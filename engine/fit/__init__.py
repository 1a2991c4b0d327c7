"""Maximum-likelihood estimates of what the models take as given: lifetimes, growth and transitions between grades."""
