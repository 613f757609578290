"""Random bodies spoilt in a dozen ways: how often a wrong image is called sound, and the reverse.

An image is wrong if, beside the unspoilt run, the error of log σ grows by 0.15, its correlation
falls by 0.25, or the outline error grows by 0.03.
"""

import argparse
import logging
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from random_bodies import random_conductivity, random_outline

import eit_dolfinx as eit
from eit_dolfinx.data.patterns import pair_patterns

COUNT, WATER = 16, 0.2
PAIRS = pair_patterns(COUNT)
DRIVEN = np.abs(PAIRS) @ np.abs(PAIRS).T > 0


@dataclass(frozen=True)
class Run:
    true: eit.Case
    conductivity: object
    case: eit.Case
    data: eit.Measurements

    @classmethod
    def of(cls, true, conductivity, case, resolution="fine"):
        data = eit.simulate(true, conductivity, measurement_patterns=PAIRS, resolution=resolution)
        data.voltages[DRIVEN] = np.nan
        return cls(true, conductivity, case, data)

    def measuring(self, voltages):
        return replace(self, data=replace(self.data, voltages=voltages))

    def judged(self):
        """The verdict, its codes, and the scores."""
        try:
            result = eit.reconstruct(self.case, self.data)
        except eit.InputError:
            return "refused", [], None
        codes = [finding.code for finding in result.findings if finding.level == "warning"]
        return result.verdict, codes, eit.score(result, self.true, self.conductivity)


def clean_run(random):
    outline = random_outline(random, 0.1, 0.35 * random.uniform(0.2, 1))
    electrodes = {"count": COUNT, "width": random.uniform(0.01, 0.02), "direction": "clockwise"}
    spacings = np.exp(0.015 * random.normal(size=COUNT))
    spacings *= outline.circumference / spacings.sum()
    true = eit.Case(
        body={"fourier": outline.fourier, "height": 0.04},
        electrodes=electrodes | {"spacings": spacings},
        simulation={"noise_relative": 0.005, "noise_floor": 0.0002, "seed": random.integers(999)},
    )
    case = eit.Case(
        body={"circumference": outline.circumference, "height": 0.04}, electrodes=electrodes
    )
    return Run.of(true, random_conductivity(random, outline, WATER), case)


def order(run, random):
    rotated = np.array([np.roll(row, -k) for k, row in enumerate(run.data.voltages)])
    voltages = np.full((COUNT, COUNT), np.nan)
    voltages[~DRIVEN] = rotated[~np.isnan(rotated)]
    return run.measuring(voltages)


def sign(run, random):
    return run.measuring(run.data.voltages * random.choice([-1, 1], COUNT, p=[0.3, 0.7]))


def units(run, random):
    return run.measuring(run.data.voltages * random.choice([1e-3, 1e3]))


def clipping(run, random):
    limit = random.uniform(0.2, 0.7) * np.nanmax(np.abs(run.data.voltages))
    return run.measuring(run.data.voltages.clip(-limit, limit))


def gains(run, random):
    return run.measuring(
        run.data.voltages * np.exp(random.uniform(0.03, 0.2) * random.normal(size=COUNT))
    )


def offsets(run, random):
    size = random.uniform(0.1, 0.5) * np.nanmedian(np.abs(run.data.voltages))
    return run.measuring(run.data.voltages + size * (random.normal() + random.normal(size=COUNT)))


def swapped_leads(run, random):
    leads, first = np.arange(COUNT), random.integers(COUNT - 3)
    pair = [first, first + random.integers(1, 4)]
    leads[pair] = pair[::-1]
    data = eit.simulate(
        run.true,
        run.conductivity,
        currents=1e-3 * PAIRS[:, leads],
        measurement_patterns=PAIRS[:, leads],
    )
    return run.measuring(np.where(DRIVEN, np.nan, data.voltages))


def gap(run, random):
    spacings = np.array(run.true.electrodes.spacings)
    total = spacings.sum()
    spacings[random.integers(COUNT)] *= random.uniform(1.8, 3.5)
    true = run.true.replace(electrodes={"spacings": spacings * total / spacings.sum()})
    return Run.of(true, run.conductivity, run.case)


def tall_body(run, random):
    tall = run.true.replace(body={"height": random.uniform(0.15, 0.3)}, electrodes={"height": 0.02})
    return replace(run, data=Run.of(tall, run.conductivity, run.case, "coarse").data)


def fixed_outline(run, random):
    return replace(run, case=run.case.replace(estimate={"geometry": False}))


def zeros(run, random):
    return run.measuring(np.nan_to_num(run.data.voltages))


def loose_electrode(run, random):
    uses = PAIRS[:, random.integers(COUNT)] != 0
    wild = 1 + random.normal(size=DRIVEN.shape)
    return run.measuring(run.data.voltages * np.where(uses[:, None] | uses, wild, 1))


SPOILERS = (
    *(order, sign, units, clipping, gains, offsets),
    *(swapped_leads, gap, tall_body, fixed_outline, zeros, loose_electrode),
)


def is_wrong(scores, clean):
    return scores is None or (
        scores["image_error"] > clean["image_error"] + 0.15
        or scores["image_correlation"] < clean["image_correlation"] - 0.25
        or scores["outline_error"] > clean["outline_error"] + 0.03
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bodies", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=[spoil.__name__ for spoil in SPOILERS])
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    counts = Counter()
    for seed in range(options.first_seed, options.first_seed + options.bodies):
        run = clean_run(np.random.default_rng(seed))
        verdict, _, clean = run.judged()
        counts["unspoilt", False, verdict == "sound"] += 1
        for number, spoil in enumerate(SPOILERS):
            if options.only and spoil.__name__ not in options.only:
                continue
            verdict, codes, scores = spoil(run, np.random.default_rng([seed, number])).judged()
            wrong = is_wrong(scores, clean)
            counts[spoil.__name__, wrong, verdict == "sound"] += 1
            print(seed, spoil.__name__, "wrong" if wrong else "right", verdict, *codes, flush=True)
    print(f"{'':16} wrong: sound, not sound; right: sound, not sound")
    for name in dict.fromkeys(key[0] for key in counts):
        cells = (counts[name, wrong, sound] for wrong in (True, False) for sound in (True, False))
        print(f"{name:16}", *(f"{cell:4d}" for cell in cells))


if __name__ == "__main__":
    main()
