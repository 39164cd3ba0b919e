"""What is learnt from a survey before the search: its defects, its first arrivals, its sea bed and its settings."""
