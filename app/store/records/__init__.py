"""The database: its schema, and a file for each table."""
