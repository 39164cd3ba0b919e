"""Traveltime operators: formulas and nothing else."""
