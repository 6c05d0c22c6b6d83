from callsched.cli import main

main()
