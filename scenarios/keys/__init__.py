"""From a file, `--set` or Python to validated keys."""
