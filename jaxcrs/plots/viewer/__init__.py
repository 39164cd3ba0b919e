"""The viewer's page, its server, and reading the parts of files that are on screen."""
