"""Interpolation, gather-and-sum and semblance."""
