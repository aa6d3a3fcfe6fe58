"""What is known about a model: priors, posteriors and averages of them."""
