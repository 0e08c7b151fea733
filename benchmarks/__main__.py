"""`python -m benchmarks [NAME...]`: print a table and write build/bench.json."""

import json
import os
import sys
from importlib import import_module
from pathlib import Path

BENCHMARKS = {
    "ompl": "planner.against_ompl",
    "replan": "planner.replanning",
    "ipopt": "controller.against_ipopt",
    "gicp": "perception.against_small_gicp",
    "size": "perception.route_size",
    "memory": "perception.long_routes",
}
ON_REQUEST = {
    "detection": "detection.ranges",
    "network": "network.large_site",
    "encounters": "encounters.with_and_without_prediction",
    "soak": "soak.memory",
}
OUTPUT = Path("build/bench.json")


def main(names: list[str]) -> None:
    if unknown := set(names) - set(BENCHMARKS | ON_REQUEST):
        sys.exit(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(BENCHMARKS | ON_REQUEST)}")
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # before numpy is imported
    OUTPUT.parent.mkdir(exist_ok=True)
    figures = {}
    for name in names or BENCHMARKS:
        module, function = (BENCHMARKS | ON_REQUEST)[name].split(".")
        for figure in getattr(import_module(f"benchmarks.{module}"), function)():
            figures[figure.name] = round(float(figure.value), 3)
            print(f"{figure.name:24}{figure.value:8.2f}   {figure.detail}", flush=True)
            OUTPUT.write_text(json.dumps(figures, indent=2) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
