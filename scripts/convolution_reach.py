"""Show how far in `m` the appendix's convolution method keeps nine digits."""

import numpy as np

import nppq_jax as nppq

LENGTH = 140
INTENSITIES, SHARES = (0.1, 0.5, 0.9, 0.99), (0.1, 0.5, 0.9, 0.99)


def markdown() -> str:
    """The number of leading columns with no NaN."""
    pmf = nppq.joint_pmf(
        np.array(INTENSITIES)[:, None], SHARES, LENGTH, LENGTH, method="convolution"
    )
    whole = np.cumprod(~np.isnan(pmf).any(axis=-2), axis=-1).sum(axis=-1)
    lines = ["| r | " + " | ".join(f"nu = {nu}" for nu in SHARES) + " |", "|---" * 5 + "|"]
    for r, row in zip(INTENSITIES, whole, strict=True):
        lines.append(f"| {r} | " + " | ".join(map(str, row)) + " |")
    return "\n".join(lines)
