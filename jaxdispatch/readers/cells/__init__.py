"""From a file, or a table in Python, to rows of text cells."""
