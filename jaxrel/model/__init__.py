"""What a system is: expressions, chains and components. It opens no file."""
