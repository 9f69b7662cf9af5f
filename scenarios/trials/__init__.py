"""One trial, and many in a row."""
