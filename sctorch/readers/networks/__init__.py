"""Networks from any format of file."""
