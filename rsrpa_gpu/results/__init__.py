"""What the studies return. Each result has its fields, its JSON form and its tables in one file."""
