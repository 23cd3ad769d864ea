"""The files that other tools write: Octave, MATLAB's cells, structs and objects, NetCDF and Sionna."""

import gzip
import io
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from channel_samples import draw
from scipy.io import savemat

import vblast_opt as vb

DATA = Path(__file__).with_name("data")
USER, RX, TX = np.ogrid[1:13, 1:4, 1:3]
NUMBERED = 100 * USER + 10 * RX + TX + 1j
H = draw(0, 120, 3, 3)
pytestmark = pytest.mark.filterwarnings("error::vblast_opt.VBlastWarning")


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["v7", "hdf5"])
def octave_file(request):
    if request.param == "v7":
        return DATA / "octave_v7.mat"
    Path("h.mat").write_bytes(gzip.decompress((DATA / "octave_hdf5.mat.gz").read_bytes()))
    return "h.mat"


@pytest.mark.parametrize(
    ("variable", "axes", "expected"),
    [
        ("H", "rx,tx,...", NUMBERED),
        ("whole", "rx,tx,...", NUMBERED.real),
        ("run.H", "rx,tx,...", NUMBERED),
        ("cells", "user,rx,tx", NUMBERED),
        ("users.channel", "user,rx,tx", NUMBERED),
        ("users(:).channel", "user,rx,tx", NUMBERED),
        ("scene{:}.user{j}.channel", "user,rx,tx", NUMBERED),
        ("grid", "row,column,rx,tx", NUMBERED.reshape(4, 3, 3, 2).swapaxes(0, 1)),
        ("uneven{2}", "rx,tx,...", NUMBERED[:5]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_octaves_files_are_read_as_octave_shows_them(octave_file, variable, axes, expected):
    assert np.array_equal(vb.load_channels(octave_file, variable, axes), expected)


def test_what_cannot_be_a_channel_is_named(octave_file):
    with pytest.raises(vb.InputError, match=r"differ in shape.* is not an array"):
        vb.load_channels(octave_file, "uneven", "rx,tx,...")
    with pytest.raises(vb.InputError, match="which axes"):
        vb.load_channels(octave_file, "cells")


def test_users_positions_are_not_taken_for_their_channel():
    users = np.empty((1, len(H)), [("channel", object), ("position", object), ("distance", object)])
    for place, matrix in enumerate(H):
        users[0, place] = (matrix, np.ones((1, 3)), 5.0)
    savemat("h.mat", {"users": users})
    assert np.array_equal(vb.load_channels("h.mat", axes="user,rx,tx"), H)
    savemat("h.mat", {"users": users, "H": 2 * H})
    with pytest.warns(vb.VBlastWarning, match="'H'.* was read as the channel"):
        assert np.array_equal(vb.load_channels("h.mat", axes="user,rx,tx"), 2 * H)


def test_version_73_keeps_cells_and_struct_arrays_as_references():
    with h5py.File("h.mat", "w", userblock_size=512) as file:
        references = []
        for place, matrix in enumerate(NUMBERED):
            stored = file.create_dataset(
                f"#refs#/{place}", data=np.rec.fromarrays([matrix.T.real, matrix.T.imag], names="real,imag")
            )
            stored.attrs["MATLAB_class"] = np.bytes_("double")
            references.append(stored.ref)
        for name, shape in (("cells", (4, 3)), ("users/channel", (12, 1)), ("loop", (1, 1))):
            file.create_dataset(name, shape, h5py.ref_dtype)[...] = np.reshape(references[: np.prod(shape)], shape)
        file["loop"][0, 0] = file["loop"].ref
        file["label"] = np.ones((2, 2, 6), np.uint32)
        for name, kind in {"cells": "cell", "users": "struct", "loop": "cell", "label": "string"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with open("h.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert np.array_equal(vb.load_channels("h.mat", "users.channel", "...,rx,tx"), NUMBERED)
    assert np.array_equal(vb.load_channels("h.mat", "cells", "...,rx,tx")[1, 2], NUMBERED[1 + 3 * 2])
    with pytest.raises(vb.InputError, match=r"string\) is not an array"):
        vb.load_channels("h.mat", "label", "...,rx,tx")


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + b"\0" * (-len(content) % 8)


def elements_of(arrays):
    savemat(buffer := io.BytesIO(), arrays)
    return buffer.getvalue()[:128], buffer.getvalue()[128:]


@pytest.mark.parametrize("kind", [b"string", b"table", b"containers.Map"])
def test_matlab_objects_beside_the_channel_are_passed_over(kind):
    def opaque(name):
        pointer = elements_of({"x": np.ones((6, 1), np.uint32)})[1]
        texts = b"".join(element(1, text) for text in (name, b"MCOS", kind))
        return element(14, element(6, struct.pack("<II", 17, 0)) + texts + pointer)

    header, channel = elements_of({"H": H})
    Path("h.mat").write_bytes(header + opaque(b"before") + channel + opaque(b"after"))
    assert np.array_equal(vb.load_channels("h.mat", axes="...,rx,tx"), H)
    with pytest.raises(vb.InputError, match=f"'after' .{kind.decode()}. is not an array"):
        vb.load_channels("h.mat", "after")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize("names", [("tx", "rx"), ("Tx antenna", "Rx antenna"), ("n_tx", "n_rx"), ("nt", "nr")], ids=str)
def test_netcdf_names_its_own_axes(engine, names):
    parts = np.stack([H.real, H.imag], axis=-1).swapaxes(1, 2)
    xr.Dataset({"H": (("time", *names, "complex"), parts)}, {"time": range(len(H))}).to_netcdf("h.nc", engine=engine)
    assert np.array_equal(vb.load_channels("h.nc"), H)
    Path("h.nc").write_bytes(Path("h.nc").read_bytes()[:-2000])
    with pytest.raises(vb.InputError, match="truncated or damaged"):
        vb.load_channels("h.nc")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_packed_netcdf_is_unpacked_and_its_missing_values_are_nan(engine):
    parts = np.stack([H.real, H.imag])
    parts[0, 7, 0, 0] = np.nan
    packing = {"dtype": "int16", "scale_factor": 1e-3, "add_offset": 0.5, "_FillValue": -9999}
    xr.Dataset({"H": (("re_im", "time", "rx", "tx"), parts)}).to_netcdf("h.nc", engine=engine, encoding={"H": packing})
    assert vb.load_channels("h.nc") == pytest.approx(parts[0] + 1j * parts[1], abs=1e-3, nan_ok=True)


def test_names_that_do_not_place_both_antennas_are_not_guessed_at():
    xr.Dataset({"H": (("time", "tx", "element"), H.real)}).to_netcdf("h.nc", engine="h5netcdf")
    with pytest.raises(vb.InputError, match="does not say where both rx and tx are"):
        vb.load_channels("h.nc")
    xr.Dataset({"H": (("time", "ue", "bs"), H.real)}).to_netcdf("h.nc", engine="h5netcdf")
    with pytest.warns(vb.VBlastWarning, match="read as 3 rx and 3 tx"):
        vb.load_channels("h.nc")


@pytest.mark.parametrize(
    "axes",
    [
        "batch,rx,rx,tx,tx,symbol,subcarrier",
        "batch_size,num_rx,num_rx_ant,num_tx,num_tx_ant,num_ofdm_symbols,fft_size",
        "batch,receiver,rx_ant,transmitter,tx_ant,symbol,subcarrier",
    ],
)
def test_sionnas_devices_and_their_antennas_are_merged(axes):
    h = np.random.default_rng(0).normal(size=(5, 2, 4, 3, 2, 7, 6))
    np.save("h.npy", h)
    samples = vb.load_channels("h.npy", axes=axes)
    assert samples.shape == (5, 7, 6, 8, 6)
    assert samples[4, 3, 2, 1 * 4 + 2, 2 * 2 + 1] == h[4, 1, 2, 2, 1, 3, 2]
    assert vb.load_channels("h.npy", axes="batch,receiver,rx,tx,tx_ant,...").shape == (5, 2, 7, 6, 4, 6)


def test_a_wideband_file_must_say_where_its_subcarriers_are():
    h = np.random.default_rng(0).normal(size=(3, 2, 8, 120))
    np.save("h.npy", h)
    for axes in ("rx,tx,subcarrier,...", "rx,tx,carrier,snapshot"):
        assert np.array_equal(vb.load_channels("h.npy", axes=axes, wideband=True), h.transpose(3, 2, 0, 1))
    with pytest.raises(vb.InputError, match="holds the subcarriers"):
        vb.load_channels("h.npy", axes="rx,tx,...", wideband=True)


@pytest.mark.parametrize(("real", "imag", "name"), [("H_real", "H_imag", "H"), ("hRe", "hIm", "h"), ("re", "im", None)])
def test_real_and_imaginary_parts_in_two_variables_are_joined(real, imag, name):
    h, dims = H.swapaxes(1, 2), ("time", "tx", "rx")
    xr.Dataset({real: (dims, h.real), imag: (dims, h.imag)}).to_netcdf("h.nc", engine="scipy")
    assert np.array_equal(vb.load_channels("h.nc"), H)
    assert np.array_equal(vb.load_channels("h.nc", name), H)
    assert np.array_equal(vb.load_channels("h.nc", real), H.real)
