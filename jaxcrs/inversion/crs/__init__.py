"""The search for CRS attributes."""
