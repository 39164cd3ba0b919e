"""Example surveys, and the demo."""
