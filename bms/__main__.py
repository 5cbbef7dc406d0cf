from bms.cli.app import main

main()
