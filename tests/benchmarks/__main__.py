"""Runs the benchmarks that are named, or all of them. docs/performance.md holds the figures."""

import os
import sys
from importlib import import_module

# Each is the `main` of its module, unless a function is named.
BENCHMARKS = {
    **{name: name for name in ("solving", "daily", "importing", "kills", "forecast")},
    **{name: name for name in ("residential", "guards", "year", "acn", "chargers")},
    **{name: name for name in ("pages", "statements", "sizing")},
    **{name: name for name in ("dispatching", "nights", "depot", "building")},
    "largest": "daily.largest",
    "live-week": "live_week",
    "backfill": "residential.default",
    "workplace": "residential.workplace",
}

if __name__ == "__main__":
    os.environ["AGGREGATOR_ENTSOE__URL"] = "http://127.0.0.1:9/api"
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"No benchmark is called {unknown.pop()}. Choose from: {', '.join(BENCHMARKS)}.")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n# {name}", flush=True)
        module, _, function = BENCHMARKS[name].partition(".")
        getattr(import_module(f"tests.benchmarks.{module}"), function or "main")()
