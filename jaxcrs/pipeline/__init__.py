"""Whole jobs, from files to files: one module for each."""
