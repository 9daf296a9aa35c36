from ruindist.cli import main

main()
