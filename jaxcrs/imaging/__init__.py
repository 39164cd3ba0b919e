"""What the attributes give: stacks, spreading, partial stacks, migration and statics."""
