"""Surface-consistent residual statics."""
