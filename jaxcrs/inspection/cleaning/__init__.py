"""Finding and mending the everyday defects of field records. Traces that have none are left exactly as they are."""
