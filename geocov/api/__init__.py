"""The Python interface: converts inputs, calls core, and converts outputs. Import its names from `geocov`."""
