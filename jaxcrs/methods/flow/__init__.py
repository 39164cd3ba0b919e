"""The whole workflow, from shots to a migrated section."""
