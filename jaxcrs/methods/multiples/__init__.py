"""Surface multiples: predicted from the traces themselves, and subtracted."""
