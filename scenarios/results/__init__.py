"""What was found: records, summaries and their files."""
