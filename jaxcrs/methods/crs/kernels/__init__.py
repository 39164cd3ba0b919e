"""The numerical kernels of the CRS search and stack: arrays in, arrays out."""
