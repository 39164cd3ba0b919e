"""SEG-Y and SU files, and the text files that people type."""
