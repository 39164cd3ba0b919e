"""SEG-Y and SU: their layout, their headers, and reading and writing one file."""
