"""`python -m stream_app` is the `fleetband` command."""

from stream_app.cli.main import main

main()
