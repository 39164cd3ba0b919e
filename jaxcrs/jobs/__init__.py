"""What every method's job shares: blocks, devices, resuming and run folders."""
