"""Print Markdown tables of ratios measured in this one run."""

import argparse

from . import accuracy, commands, growth, laws, peers, staffing, steps
from .timing import machine

PARTS = {
    "joint": laws.joint,
    "marginals": laws.marginals,
    "methods": laws.methods,
    "peers": peers.peers,
    "staffing": staffing.staffing,
    "steps": steps.steps,
    "commands": commands.commands,
    "growth": growth.growth,
}
ON_REQUEST = {"accuracy": accuracy.accuracy}  # its references take several minutes


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    choices = f"any of {', '.join(PARTS)} (the default is all of these), or {', '.join(ON_REQUEST)}"
    parser.add_argument("parts", nargs="*", help=choices)
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS | ON_REQUEST):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    print(machine())
    for name in chosen:
        (PARTS | ON_REQUEST)[name]()


if __name__ == "__main__":
    main()
