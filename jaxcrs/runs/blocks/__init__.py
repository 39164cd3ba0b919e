"""Working block by block: cutting a grid, and sharing the blocks among devices and processes."""
