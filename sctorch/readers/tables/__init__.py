"""Named columns from any format of table."""
