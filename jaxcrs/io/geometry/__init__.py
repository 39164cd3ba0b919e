"""Where sources and receivers stood: from the headers, from tables, from SPS files or from a nominal layout."""
