"""Text files: cells and headings, and tables of velocity."""
