"""The numerical kernels of the OCT search and stack: arrays in, arrays out."""
