"""Arrays in, arrays out. Knows nothing of time or messages."""
