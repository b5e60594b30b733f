"""`python -m geocov` is the `geocov` command."""

from .cli import main

main(prog_name="geocov")
