"""Separating diffractions from reflections."""
