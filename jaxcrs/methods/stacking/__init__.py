"""CRS stacks: along given attributes, adaptive, and over all angles."""
