"""Traces with coordinates, on the host: binning and preconditioning."""
