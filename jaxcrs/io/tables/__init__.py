"""Text files: the one reader of tables, and the velocity files that are read with it."""
