from hornopt.cli import main

main()
