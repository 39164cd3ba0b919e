"""Run folders: their format, owning one, and reading one."""
