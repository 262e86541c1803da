"""The result file: its schema, writing and opening."""
