"""What one row is. Each file here knows one kind of row that must not simply be added up."""
