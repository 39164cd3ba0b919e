"""SEG-Y and SU files, velocity tables and run folders."""
