"""Tables, migrations and queries."""

import aggregator.moved  # noqa: F401
