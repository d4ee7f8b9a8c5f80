from beampick_service.cli import main

main()
