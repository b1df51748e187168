"""The mathematics: frozen values in and out, with no database, network, files or clock."""

import aggregator.moved  # noqa: F401
