"""What every attribute search shares: trial grids, nodes, refinement, interpolation and uncertainty."""
