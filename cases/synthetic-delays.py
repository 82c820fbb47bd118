"""Known weights from synthetic data: all of them without noise, and only their mean with 0.1% of it."""

from pathlib import Path

import numpy as np
from delay_study import identified
from study import launch

import spatialdde as sd
from spatialdde.cli.common import print_table


def main(out, small):
    case, errors = sd.load(Path(__file__).with_suffix(".toml")), {}
    for noise in (0, 0.001) if small else (0, 1e-5, 0.001, 0.01):
        result = identified(case.set({"identify.synthetic.noise": noise}), None, out, f"noise-{noise:g}")
        wrong = result.weights - result.true_weights
        errors[noise] = np.abs(wrong).max(), abs(wrong @ result.delays)
    header = ["noise", "largest error of a weight", "error of the mean delay (days)"]
    print_table(header, [(noise, *(f"{error:.2g}" for error in pair)) for noise, pair in errors.items()])
    return errors


if __name__ == "__main__":
    launch(main)
