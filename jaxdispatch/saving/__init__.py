"""A study's folder. Nothing here imports JAX."""
