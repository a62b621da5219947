"""Ways into a study for what is not built in, and the checks that keep its figures true."""
