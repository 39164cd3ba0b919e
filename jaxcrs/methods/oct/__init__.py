"""The offset-continuation trajectory (OCT) stack, and common-reflection-point gathers."""
