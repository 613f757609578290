import struct
import zlib
from dataclasses import replace

import h5py
import numpy as np
import pyeit.eit.protocol
import pyeit.mesh
import pytest
from helpers import adjacent, relative_error
from hypothesis import given
from hypothesis import strategies as st
from pyeit.eit.fem import EITForward
from scipy import sparse
from scipy.io import loadmat, savemat

import eit_dolfinx as eit
from eit_dolfinx.data.loading import load_case_reference


def as_set(data):
    """Each measurement with its patterns, whatever their order."""
    return sorted(
        (
            *data.currents[p],
            *data.patterns[q] + 0.0,
            data.voltages[p, q].real,
            data.voltages[p, q].imag,
        )
        for p, q in np.argwhere(~np.isnan(data.voltages))
    )


@st.composite
def frames(draw):
    random, count = np.random.default_rng(draw(st.integers(0, 10_000))), draw(st.integers(4, 12))
    currents = np.vstack([adjacent(count), adjacent(count)[:2] * draw(st.sampled_from([1, 1.5]))])
    voltages = random.normal(size=(count + 2, count)) * 10.0 ** draw(st.integers(-8, 2))
    if draw(st.booleans()):
        voltages = voltages * np.exp(1j * random.normal(size=voltages.shape))
    voltages[:, 3:][random.random((count + 2, count - 3)) < 0.2] = np.nan
    return eit.Measurements(
        currents * 1e-3, voltages, draw(st.sampled_from([None, adjacent(count)]))
    )


@given(frames(), st.sampled_from([".npz", ".csv", ".mat"]))
def test_round_trip_under_any_name(tmp_path_factory, data, suffix):
    path = tmp_path_factory.mktemp("frame") / f"frame{suffix}"
    data.save(path)
    assert as_set(eit.load_measurements(path.rename(path.with_suffix(".dat")))) == as_set(data)


def sciospec_text(data, *, long_header=True, frequencies=1, scale=1.0):
    header = [
        "2",
        "frame",
        "2025.02.12. 13:19:58.685",
        "1000.0",
        f"{10.0 ** (2 + frequencies)}",
        "1",
        frequencies,
        data.currents.max(),
        "20.0",
        "0.0",
    ]
    if long_header:
        used, every = (",".join(map(str, range(1, n + 1))) for n in (data.count, 2 * data.count))
        header += [
            "1.0",
            1,
            1,
            1,
            1,
            f"MeasurementChannels: {used}",
            f"MeasurementChannelsIndependentFromInjectionPattern: {every}",
        ]
    lines = [len(header) + 1, *header]
    for currents, row in zip(data.currents, data.voltages, strict=True):
        lines.append(f"{currents.argmax() + 1} {currents.argmin() + 1}")
        for frequency in range(frequencies):
            values = np.r_[
                row * scale * (frequency + 1), np.full(data.count, 1e-6 / 3 * (1 + 1j))
            ].view(float)
            lines.append("\t".join(f"{value:.17E}" for value in values))
    return "\n".join(map(str, lines)) + "\n"


@pytest.fixture(scope="module")
def potentials():
    random = np.random.default_rng(0)
    return eit.Measurements(
        0.005 * adjacent(8), random.normal(size=(8, 8)) + 1j * random.normal(size=(8, 8))
    )


@given(st.sampled_from([".npz", ".csv", ".mat", ".eit"]), st.floats(0, 0.9999))
def test_truncated_file_is_refused_or_gives_true_values(
    tmp_path_factory, potentials, suffix, share
):
    path = tmp_path_factory.mktemp("cut") / f"frame{suffix}"
    path.write_text(sciospec_text(potentials)) if suffix == ".eit" else potentials.save(path)
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    try:
        found = as_set(eit.load_measurements(path, count=8))
    except eit.InputError as error:
        assert path.name in str(error)
    else:
        # Nothing marks the end of a CSV file, so its very last number may have lost digits.
        assert len(set(found) - set(as_set(potentials))) <= (suffix == ".csv")


@given(
    st.binary(max_size=300),
    st.sampled_from(
        [b"", b"PK", b"MATLAB 5.0 \x00", b"\x93NUMPY", b"11\n2\nx\n1:\n", b"source,sink\n1,"]
    ),
)
def test_garbage_gives_a_message(tmp_path_factory, tail, start):
    path = tmp_path_factory.mktemp("garbage") / "frame"
    path.write_bytes(start + tail)
    with pytest.raises(eit.InputError):
        eit.load_measurements(path)


@pytest.mark.parametrize("long_header", [True, False])
def test_sciospec_frequencies_and_unused_channels(tmp_path, potentials, long_header):
    path = tmp_path / "frame.eit"
    path.write_text(sciospec_text(potentials, long_header=long_header, frequencies=3))
    assert as_set(eit.load_measurements(path)) == as_set(potentials)
    assert np.array_equal(
        eit.load_measurements(path, frequency=1e4).voltages, 2 * potentials.voltages
    )
    with pytest.raises(eit.InputError, match="1000, 10000, 100000"):
        eit.load_measurements(path, frequency=5e4)


def test_sciospec_folder_in_numeric_order(tmp_path, potentials):
    for number in 1, 2, 12:
        (tmp_path / f"Frame_{number}.eit").write_text(sciospec_text(potentials, scale=number))
    assert np.allclose(eit.load_measurements(tmp_path).voltages, 5 * potentials.voltages)
    assert np.allclose(eit.load_measurements(tmp_path, frame=2).voltages, 2 * potentials.voltages)


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=np.transpose(array)).attrs["MATLAB_class"] = np.bytes_(
                "double"
            )
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.slow
def test_one_frame_in_every_format_order_and_unit_gives_one_reconstruction(small_case, small_data):
    folder, data = small_case.parent, small_data
    rotating = np.array([np.roll(-row, -k) for k, row in enumerate(data.voltages)]).ravel()
    protocol = {"current": 1e-3, "order": "rotating"}
    data.save(folder / "a.csv")
    data.save(folder / "b.mat")
    np.savez(
        folder / "c.npz",
        currents=data.currents * 1e3,
        voltages=data.voltages * 1e3,
        measurement_patterns=data.patterns,
    )
    savemat(
        folder / "d.mat",
        {
            "CurrentPattern": 1e3 * data.currents.T,
            "MeasPattern": data.patterns.T,
            "Uel": data.voltages.T,
        },
    )
    save_v73(
        folder / "e.mat",
        Inj=1e3 * data.currents.T,
        Mpat=data.patterns.T,
        Uel=data.voltages.reshape(-1, 1),
    )
    np.savetxt(folder / "f.txt", 10 * rotating)
    np.savetxt(folder / "g.txt", np.c_[0 * rotating, data.voltages.ravel()], delimiter=";")
    np.save(folder / "h.npy", np.abs(rotating))
    np.savetxt(folder / "i.txt", data.voltages.ravel())
    rows = [
        (p, (p + 1) % 8, q, (q + 1) % 8, 1, 1e3 * data.voltages[p, q])
        for q in range(8)
        for p in range(8)
    ]
    np.savetxt(
        folder / "j.csv",
        rows,
        delimiter=",",
        header="Source,Sink,Plus,Minus,Current [mA],Voltage_mV",
    )
    options = {
        "a.csv": {},
        "b.mat": {},
        "c.npz": {"current_unit": "mA", "voltage_unit": "mV"},
        "d.mat": {},
        "e.mat": {},
        "f.txt": {"protocol": protocol | {"gain": 10}},
        "g.txt": {"protocol": protocol | {"order": "fixed", "gain": -1, "column": 2}},
        "h.npy": {"protocol": protocol, "magnitudes": True},
        "i.txt": {"stimulation": folder / "b.mat"},
        "j.csv": {},
    }
    case = eit.load_case(small_case)
    expected = eit.reconstruct(case)
    for name, keys in options.items():
        result = eit.reconstruct(case.replace(data=keys | {"file": folder / name}))
        assert relative_error(result.outline, expected.outline) < 1e-6, name
        assert np.nanmax(np.abs(result.conductivity / expected.conductivity - 1)) < 1e-4, name


@pytest.mark.parametrize(
    ("order", "parser", "skip"), [("fixed", "std", 0), ("rotating", "rotate_meas", 2)]
)
def test_pyeit_vectors_and_declared_protocols_agree_with_our_model(tmp_path, order, parser, skip):
    protocol = pyeit.eit.protocol.create(
        16, dist_exc=skip + 1, step_meas=skip + 1, parser_meas=parser
    )
    vector = EITForward(pyeit.mesh.create(16, h0=0.1), protocol).solve_eit()
    converted = eit.from_pyeit(protocol, vector)
    np.savetxt(tmp_path / "v.txt", vector)
    declared = {"current": 1, "order": order, "drive_skip": skip, "measure_skip": skip}
    assert as_set(eit.load_measurements(tmp_path / "v.txt", count=16, protocol=declared)) == as_set(
        converted
    )
    case = eit.Case(
        body={"radius": 1, "height": 1},
        electrodes={"count": 16, "width": 0.02, "direction": "clockwise"},
    )
    ours = eit.simulate(
        case, 1.0, currents=converted.currents, measurement_patterns=converted.patterns
    ).voltages
    measured = ~np.isnan(converted.voltages)
    assert relative_error(converted.voltages[measured], ours[measured]) < 0.03


def test_reference_may_be_another_column(tmp_path):
    np.savetxt(tmp_path / "v.csv", np.outer(np.arange(1.0, 41), [0.1, 0.3]), delimiter=",")
    protocol = {"current": 1, "order": "fixed", "column": 2, "reference_column": 1}
    case = eit.Case(
        body={"radius": 1, "height": 1},
        electrodes={"count": 8, "width": 0.1, "direction": "clockwise"},
        data={"file": tmp_path / "v.csv", "protocol": protocol},
    )
    assert np.nanmax(load_case_reference(case).voltages) == pytest.approx(4)


def test_export_has_the_layout_of_eidors(tmp_path, small_data):
    small_data.save(tmp_path / "e.mat")
    stored = loadmat(tmp_path / "e.mat")
    third = stored["stimulation"][0, 2]
    assert sparse.issparse(third["stim_pattern"]) and third["stim_pattern"].shape == (8, 1)
    assert np.array_equal(third["meas_pattern"].toarray(), adjacent(8))
    assert np.array_equal(stored["data"]["meas"][0, 0][16:24, 0], small_data.voltages[2])


def inflated_mat(path):
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(64))
    path.write_bytes(
        b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + struct.pack("<II", 15, len(packed)) + packed
    )


def huge_npy(path):
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(
            stream, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        )


GOOD = {"currents": adjacent(4), "voltages": np.ones((4, 4))}


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        (
            "a.eit",
            lambda p: p.write_bytes(b"\x1f\x00\x00\x00\x10\x02\x00\x00---Draeger EIT-Software---"),
            "Dräger",
        ),
        ("a.mat", lambda p: savemat(p, {"truth": np.eye(3, dtype=np.uint8)}), "no voltages.*truth"),
        ("a.mat", inflated_mat, "beyond the limit"),
        ("a.npy", huge_npy, "beyond the limit"),
        ("a.npz", lambda p: np.savez(p, **GOOD, note=np.array([{}])), "pickled"),
        ("a.npz", lambda p: np.savez(p, **GOOD, format_version=2), "newer"),
        ("a.npz", lambda p: np.savez(p, **GOOD, measurement_pattern=adjacent(4)), "did you mean"),
        ("a.npz", lambda p: np.savez(p, **GOOD | {"voltages": np.ones((4, 3))}), r"shape \(4, 3\)"),
        ("a.npz", lambda p: np.savez(p, **GOOD | {"currents": np.eye(4)}), "sum to zero"),
        ("a.csv", lambda p: np.savetxt(p, np.ones(208)), "data.protocol"),
        (
            "a.csv",
            lambda p: p.write_text("source,sink,plus,minus,voltage\n1,2,3,4,0.1\n"),
            "lacks current",
        ),
        ("a.csv", lambda p: p.write_text(""), "empty"),
        ("a.csv", lambda p: None, "no such file"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, name, write, cause):
    write(tmp_path / name)
    with pytest.raises(eit.InputError, match=f"{name}.*{cause}"):
        eit.load_measurements(tmp_path / name)


def test_saving_replaces_only_on_request(tmp_path, small_data):
    small_data.save(tmp_path / "a.npz")
    doubled = replace(small_data, voltages=2 * small_data.voltages)
    with pytest.raises(eit.InputError, match="overwrite"):
        doubled.save(tmp_path / "a.npz")
    doubled.save(tmp_path / "a.npz", overwrite=True)
    assert as_set(eit.load_measurements(tmp_path / "a.npz")) == as_set(doubled)
