"""Everything that meets the outside: commands, the daemon, files, ENTSO-E and e-mail."""

import aggregator.moved  # noqa: F401
