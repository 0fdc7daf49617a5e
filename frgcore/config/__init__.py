"""What users write, read and validated. Imports nothing heavy."""
