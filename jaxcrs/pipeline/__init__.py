"""Whole jobs: blocks, devices, resuming and the workflow."""
