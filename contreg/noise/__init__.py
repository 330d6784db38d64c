"""The noise of samples: weights, counts, magnitudes, correlation and outliers."""
