"""`python -m p1ac_ros` is the `p1ac` command."""

from p1ac_ros.cli.main import main

main()
