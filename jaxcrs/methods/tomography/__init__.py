"""NIP-wave tomography: interval velocities in depth from the attributes of a line."""
