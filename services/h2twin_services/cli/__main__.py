from h2twin_services.cli.main import main

main()
