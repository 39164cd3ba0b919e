"""Modelling with exact traveltimes and true attributes."""
