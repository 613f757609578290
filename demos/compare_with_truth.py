"""Print the errors of a result folder against a truth file, after a rigid fit of the electrodes."""

import argparse

import eit_dolfinx as eit

MEANINGS = {
    "outline_error": "mean distance from the true outline, over the radius",
    "electrode_error": "root mean square distance from the true centres, over the radius",
    "misfit": "mean squared residual in noise units",
    "outline_coverage": "share of the outline within two standard deviations of the true one",
    "ring_outline_error": "the outline error at the worst ring",
    "image_error": "root mean square error of log σ",
    "image_correlation": "correlation of log σ with the truth",
    "image_coverage": "share of the pixels within two standard deviations of the truth",
    "modulus_correlation": "of log |γ|, at the worst frequency",
    "phase_correlation": "of the phase, at the worst frequency",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result")
    parser.add_argument("truth")
    options = parser.parse_args()
    for name, value in eit.score(eit.load_result(options.result), options.truth).items():
        print(f"{name:<20}{value:7.4f}  {MEANINGS[name]}")
