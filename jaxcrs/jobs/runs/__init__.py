"""Run folders: their format, locking one for writing, and reading one."""
