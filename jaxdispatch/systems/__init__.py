"""The bundled test systems: a folder of files for each, and their catalogue."""
