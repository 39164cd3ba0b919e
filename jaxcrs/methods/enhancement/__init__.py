"""Cleaner and more regular gathers, by partial CRS stacking."""
