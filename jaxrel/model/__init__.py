"""What a system is: expressions, the Model and its readers."""
