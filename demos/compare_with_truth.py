"""Print the errors of a result folder against a truth file, after a rigid fit of the electrodes."""

import argparse

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.scoring import score

MEANINGS = {
    "outline_error": "mean distance from the true outline, over the radius",
    "electrode_error": "root mean square distance from the true centres, over the radius",
    "misfit": "mean squared residual in noise units",
    "image_error": "root mean square error of log σ",
    "image_correlation": "correlation of log σ with the truth",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result")
    parser.add_argument("truth")
    options = parser.parse_args()
    for name, value in score(eit.load_result(options.result), np.load(options.truth)).items():
        print(f"{name:<18}{value:7.4f}  {MEANINGS[name]}")
