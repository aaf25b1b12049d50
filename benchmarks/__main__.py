"""Print Markdown tables of ratios measured in this one run."""

import argparse

from . import growth, laws, peers
from .timing import machine

PARTS = {
    "joint": laws.joint,
    "marginals": laws.marginals,
    "methods": laws.methods,
    "peers": peers.peers,
    "growth": growth.growth,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(PARTS)} (default: all)")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    print(machine())
    for name in chosen:
        PARTS[name]()


if __name__ == "__main__":
    main()
