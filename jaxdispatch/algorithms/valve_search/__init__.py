"""Annealing over valve points: this project's own algorithm."""
