"""The numerical kernels of time migration: arrays in, arrays out."""
