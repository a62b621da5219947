"""What a study found: its runs, tables and statistics. Nothing here imports JAX."""
