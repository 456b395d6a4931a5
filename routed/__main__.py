from routed.cli.main import main

main()
