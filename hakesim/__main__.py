"""`python -m hakesim` is the `hakesim` command."""

from hakesim.cli.main import main

main()
