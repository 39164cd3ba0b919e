"""The CRS search and stack."""
