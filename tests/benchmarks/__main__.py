"""Runs the benchmarks that are named, or all of them. docs/performance.md holds the figures."""

import os
import sys

from tests.benchmarks import daily, forecast, importing, kills, residential, solving

BENCHMARKS = {
    "solving": solving.main,
    "daily": daily.main,
    "largest": daily.largest,
    "importing": importing.main,
    "kills": kills.main,
    "forecast": forecast.main,
    "residential": residential.main,
}

if __name__ == "__main__":
    os.environ["AGGREGATOR_ENTSOE__URL"] = "http://127.0.0.1:9/api"
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"No benchmark is called {unknown.pop()}. Choose from: {', '.join(BENCHMARKS)}.")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n# {name}", flush=True)
        BENCHMARKS[name]()
