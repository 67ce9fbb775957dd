"""The benchmark's summary."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

EQUAL = 1e-5  # values closer than this, in the output's standard deviations or as a share of its range, are equal


def targets(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Each comparison on its worst seed, beside the project's own targets."""
    rows = []

    def add(work: str, measured: str, must: str, aim: str, met: bool, aim_met: bool) -> None:
        result = "aim met" if met and aim_met else "met" if met else "missed"
        rows.append({"work": work, "on the worst seed": measured, "must": must, "aim": aim, "result": result})

    for name, part in frames["brute-force"].groupby("case", sort=False) if "brute-force" in frames else ():
        excess = part["excess, % of the range"].max()
        words = f"{excess:+.2g}% of the range"
        add(f"{name}: first design less brute force's", words, "0.5%", "equal", excess <= 0.5, excess <= 100 * EQUAL)
    if (part := frames.get("omlt")) is not None:
        behind = (part["our loss"] - part["OMLT's loss"].astype(float).fillna(np.inf)).max()
        warm, cold = part["our seconds"].max(), part["cold seconds"].max()
        words, met = f"{behind:+.2g}, in {warm:.2g} s ({cold:.3g} s cold)", behind <= EQUAL and max(warm, cold) <= 15
        add("20 inputs, 10 discrete: our loss less OMLT's", words, "no worse, in 15 s", "in 3 s", met, warm <= 3)
    for starts, part in frames["grid"].groupby("starts") if "grid" in frames else ():
        share = part["% of the grid's"].min()
        work = f"2 objectives, {starts:,} starts: hypervolume of a grid's"
        add(work, f"{share:.2f}%", "99%", "99.9%", share >= 99, share >= 99.9)
    for name, part in frames["nsga2"].groupby("case", sort=False) if "nsga2" in frames else ():
        equal, longer = part["NSGA-II at equal time, % of ours"].max(), part["at ten times, % of ours"].max()
        words = f"{equal:.1f}% at equal time, {longer:.1f}% at ten times"
        add(f"{name}: NSGA-II's hypervolume of ours", words, "ahead", "at ten times", equal < 100, longer < 100)
    return pd.DataFrame(rows)
