from cpc.cli.app import main

main()
