"""`python -m hornopt`: the command line."""

from hornopt.cli import main

main()
