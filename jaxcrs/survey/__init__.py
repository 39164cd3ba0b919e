"""Surveys (traces with coordinates), their binning and their preconditioning, in NumPy and SciPy."""
