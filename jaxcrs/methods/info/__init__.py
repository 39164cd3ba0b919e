"""Describing input files."""
