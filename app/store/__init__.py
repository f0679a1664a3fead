"""All that an installation keeps: records in a database, files in a directory, their backup and their migrations."""
