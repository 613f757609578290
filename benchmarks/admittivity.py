"""The phase and many frequencies: their accuracy on cases/tissues, their cost, and real devices."""

import argparse
import logging
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.workflows.examples.extruded import tissues_admittivity

COMPLEX = {"part": "complex"}


def timed(case, data=None, repeats=1):
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = eit.reconstruct(case, data)
        seconds.append(time.perf_counter() - began)
    return result, min(seconds)


def accuracy(folder):
    case = eit.load_case(folder / "case.toml").replace(data=COMPLEX)
    sweep = case.replace(data={"file": folder / "sweep.npz", "frequency": "all"})
    frequencies = np.load(folder / "truth.npz")["frequencies"]
    runs = {f"{each:g} Hz alone": sweep.replace(data={"frequency": each}) for each in frequencies}
    runs |= {"sweep": sweep, "sweep, sharp": sweep.replace(prior={"conductivity": "sharp"})}
    for name, run in runs.items():
        result, seconds = timed(run)
        scores = eit.score(result, folder / "truth.npz")
        figures = (
            scores[key] for key in ("outline_error", "modulus_correlation", "phase_correlation")
        )
        print("{}: outline {:.4f}, log |γ| {:.3f}, phase {:.3f}".format(name, *figures), end="")
        print(f", {seconds:.1f} s", flush=True)
        for region in result.regions[1:] if name == "sweep" else ():
            print("   ", np.round(region["conductivity"], 3), np.round(region["phase_deg"]))
    seconds = [
        timed(case.replace(data={"part": part}), repeats=5)[1] for part in ("real", "complex")
    ]
    print("real {:.2f} s, complex {:.2f} s".format(*seconds))


def cost():
    for count, frequencies in (16, (1, 2, 4, 8)), (32, (1,)):
        electrodes = {"count": count, "width": 0.3 / count, "direction": "clockwise"}
        case = eit.Case(body={"circumference": 0.76, "height": 0.05}, electrodes=electrodes)
        true = case.replace(body={"circumference": None, "fourier": [0.12, 0, 0.015, 0, 0]})
        pairs = np.eye(count) - np.roll(np.eye(count), 1, axis=1)
        for number in frequencies:
            hertz = np.geomspace(2e4, 3e5, number)
            frames = [
                eit.simulate(
                    true.replace(simulation={"noise_relative": 0.002, "seed": seed}),
                    lambda x, frequency=frequency: tissues_admittivity(x, frequency),
                    measurement_patterns=pairs,
                    resolution="fine",
                )
                for seed, frequency in enumerate(hertz)
            ]
            data = frames[0]
            if number > 1:
                data = replace(data, voltages=[each.voltages for each in frames], frequencies=hertz)
            real, both = (timed(each, data, 2)[1] for each in (case, case.replace(data=COMPLEX)))
            print(
                f"{count} electrodes, {number} frequencies: real {real:.2f} s, complex {both:.2f} s"
            )


def devices(folder):
    def tank(electrodes, **data):
        return eit.Case(
            body={"radius": 0.1, "height": 0.06},
            electrodes={"count": 16, "width": 0.01, "direction": "clockwise"} | electrodes,
            data=data | COMPLEX,
        )

    rod = tank(
        {"shape": "round"},
        file=folder / "data/eidors/iirc_data_2006.mat",
        variable="v_rotate",
        frame=1,
        protocol={"current": 1e-3, "order": "fixed", "driven": False},
        calibrated=False,
    )
    columns = {
        "current": 50e-6,
        "order": "rotating",
        "gain": 10,
        "column": 3,
        "imaginary_column": 4,
    }
    cases = {
        "IIRC": rod,
        "IIRC, reference": rod.replace(data={"reference_variable": "v_reference"}),
        "tank_208": tank({}, file=folder / "data/csv/tank_208.csv", protocol=columns),
        "Dräger": eit.load_case(folder / "cases/living_draeger/case.toml").replace(data=COMPLEX),
        "Sciospec": tank(
            {"count": 32, "width": 0.005}, file=folder / "data/sciospec_sweep", frequency="all"
        ),
    }
    for name, case in cases.items():
        result, seconds = timed(case)
        codes = ", ".join(dict.fromkeys(finding.code for finding in result.findings))
        misses = ", ".join(f"{facts.get('miss', 1):.1%}" for facts in result.spectrum)
        print(f"{name}: {result.verdict}, miss {misses}, {seconds:.0f} s; {codes}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the one with data/ and cases/")
    works = {"accuracy": lambda f: accuracy(f / "cases/tissues"), "cost": lambda _: cost()}
    works |= {"devices": devices}
    parser.add_argument("--only", nargs="+", choices=works, default=works)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in options.only:
        works[name](options.folder)


if __name__ == "__main__":
    main()
