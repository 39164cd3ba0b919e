"""What the commands share: declaring settings, opening runs, and writing products."""
