"""Finding attributes: the grid search, refinement, conflicting dips, smoothing and uncertainty."""
