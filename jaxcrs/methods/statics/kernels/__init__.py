"""The numerical kernels of residual statics: arrays in, arrays out."""
