"""Print the paper's Table 1 and its measures of performance, and draw its seven figures."""

import argparse
from pathlib import Path

from . import convolution_reach, figures, table, unstable_recurrence


def main() -> None:
    parser = argparse.ArgumentParser("python -m scripts", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("docs/figures"))
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)

    print(f"Table 1\n\n{table.markdown()}\n")
    print(f"Digits left by the unstable recurrence\n\n{unstable_recurrence.markdown()}\n")
    print(f"Whole columns of the convolution method\n\n{convolution_reach.markdown()}\n")
    print("Worst digits over the figures' grid\n")
    print("| Method | Aggregation | Xhi | Xlo | Nearest neighbour | Quadratic |")
    print("|---" * 6 + "|")
    digits = {
        method: figures.measures(method)
        for method in ("auto", "parallel", "quadratic", "r_integral")
    }
    for method, found in digits.items():
        print(f"| `{method}` | " + " | ".join(f"{x:.1f}" for x in found.min(axis=(0, 1))) + " |")
    for name, draw in figures.all_seven(digits["r_integral"]).items():
        draw().savefig(folder / f"{name}.png", dpi=110)
    print(f"\nThe figures are in {folder}.")


if __name__ == "__main__":
    main()
