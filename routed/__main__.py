import sys

from routed.cli.main import main

if sys.argv[1:] == ["--fork-server"]:  # a lab has all that its daemons need loaded once
    from routed.lab.daemons import fork_server
    from routed.linux.lean_import import skip_pyroute2_init

    skip_pyroute2_init()
    import routed.cli.run
    import routed.daemon.process  # noqa: F401

    sys.argv[1:] = fork_server.serve()
main()
