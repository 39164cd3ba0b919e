"""The velocity model, the ray tracer and the misfit of NIP-wave tomography."""
