"""python -m inspnest_daemon is the inspnest command."""

import sys

from inspnest_daemon.cli import main

sys.exit(main())
