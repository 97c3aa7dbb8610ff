from rmcpc.cli import main

main()
