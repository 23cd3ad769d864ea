"""Channel files, the `fit` command and its plot."""

import pathlib
import pickle

import h5py
import numpy as np
import pytest
from channel_samples import draw, gains_by_qr
from scipy.io import savemat

import vblast_opt as vb
from vblast_opt._cli.main import main

H = draw(0, 300, 2, 3)
QUADRIGA = np.moveaxis(H.reshape(20, 15, 3, 2), (2, 3), (0, 1))
pytestmark = pytest.mark.filterwarnings("error::vblast_opt.VBlastWarning")


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save_v73(path, arrays):
    """As MATLAB writes: a 512-byte header, the axes reversed, and complex numbers as a compound type."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
            file.create_dataset(name, data=stored, compression="gzip").attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


WRITERS = {
    "h.npy": lambda path, arrays: np.save(path, arrays["H"]),
    "h.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v6.mat": savemat,
    "v7.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "v73.mat": save_v73,
    "h.h5": save_hdf5,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("axes", ["rx,tx,...", "Rx Tx carrier snapshot", ["rx", "tx", ...], (0, 1), "-4, -3"], ids=str)
def test_every_format_gives_the_same_samples(name, axes):
    WRITERS[name](name, {"H": QUADRIGA, "frequencies": np.ones((1, 15))})
    assert np.array_equal(vb.load_channels(name, axes=axes).reshape(H.shape), H)


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused_wherever_it_was_cut(name):
    WRITERS[name](name, {"H": QUADRIGA, "later": np.ones((3, 2, 100))})
    whole = pathlib.Path(name).read_bytes()
    for length in [9, 60, 130, 200, *range(700, len(whole), len(whole) // 9), len(whole) - 1]:
        pathlib.Path(name).write_bytes(whole[:length])
        with pytest.raises(vb.InputError, match="truncated or damaged"):
            vb.load_channels(name, axes="rx,tx,...")


@pytest.mark.parametrize("name", list(WRITERS)[1:])
def test_an_ambiguous_variable_is_asked_for_with_a_list(name):
    WRITERS[name](name, {"up": H, "down": 2 * H})
    with pytest.raises(vb.InputError, match=r"Name it with variable.*'down' \(300 × 3 × 2"):
        vb.load_channels(name)
    with pytest.raises(vb.InputError, match="Did you mean 'down'"):
        vb.load_channels(name, "Down")
    assert np.array_equal(vb.load_channels(name, "down", "...,rx,tx"), 2 * H)


@pytest.mark.parametrize("shape", [(3, 2, 300), (300, 4, 4, 2), (300, 8, 4, 1), (300, 4, 2, 16), (300, 2, 3)])
def test_an_ambiguous_layout_is_asked_for(shape):
    np.save("h.npy", np.ones(shape))
    with pytest.raises(vb.InputError, match=f"which axes of the array .{' × '.join(map(str, shape))}"):
        vb.load_channels("h.npy")


def test_a_layout_is_never_guessed_silently():
    np.save("plain.npy", H)
    assert np.array_equal(vb.load_channels("plain.npy"), H)
    np.save("packets.npy", H.reshape(20, 15, 3, 2))
    with pytest.warns(vb.VBlastWarning, match="read as 3 rx and 2 tx"):
        vb.load_channels("packets.npy")
    savemat("h.mat", {"H": H})
    with pytest.raises(vb.InputError, match="which axes"):
        vb.load_channels("h.mat")


def test_other_layouts():
    np.save("deepmimo.npy", np.asfortranarray(H[..., None]).astype(">c16"))
    assert np.array_equal(vb.load_channels("deepmimo.npy", axes="user,rx,tx,...")[:, 0], H)
    np.save("parts.npy", np.stack([H.real, H.imag], axis=1))
    assert np.array_equal(vb.load_channels("parts.npy", axes="sample,re_im,rx,tx"), H)
    with h5py.File("labelled.h5", "w") as file:
        file["H"] = H.T
        for axis, label in zip(file["H"].dims, ["TX", "RX", "time"], strict=True):
            axis.label = label
    assert np.array_equal(vb.load_channels("labelled.h5"), H)


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("rx,tx", "all 3 axes"),
        ("...,rx,...,tx", "all 3 axes"),
        ("a,rx,rx", "must name tx"),
        ((1, -2), "two different positions"),
        ((1, 3), "two different positions"),
        ("re_im,rx,tx", "length 2"),
        (1, "must name"),
    ],
)
def test_bad_axes_are_refused(axes, message):
    np.save("h.npy", H)
    with pytest.raises(vb.InputError, match=message):
        vb.load_channels("h.npy", axes=axes)


def test_structs_groups_and_integer_parts():
    savemat("v5.mat", {"run": {"name": "a", "inner": {"H": H}}})
    save_v73("v73.mat", {"run/inner/H": H})
    for name in ("v5.mat", "v73.mat"):
        assert np.array_equal(vb.load_channels(name, "run.inner.H", "...,rx,tx"), H)
    whole = np.round(100 * H)
    save_hdf5("h.h5", {"run/H": np.rec.fromarrays([whole.imag, whole.real], [("im", "i2"), ("re", "i2")])})
    assert np.array_equal(vb.load_channels("h.h5", "/run/H"), whole)


class Trap:
    def __reduce__(self):
        return pathlib.Path("sprung").touch, ()


def test_nothing_is_ever_unpickled():
    objects = np.full((200, 2, 2), Trap())
    np.save("objects.npy", objects)
    np.savez("objects.npz", H=objects)
    pathlib.Path("pickle.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("objects.npy", "objects.npz", "pickle.npy"):
        with pytest.raises(vb.InputError, match="never loaded"):
            vb.load_channels(name)
    np.savez("mixed.npz", H=H, settings=objects)
    assert np.array_equal(vb.load_channels("mixed.npz"), H)
    assert not pathlib.Path("sprung").exists()


def test_an_hdf5_file_cannot_pull_in_other_files():
    save_hdf5("other.h5", {"H": H})
    H.tofile("raw.bin")
    with h5py.File("h.h5", "w") as file:
        file["linked"] = h5py.ExternalLink("other.h5", "H")
        file.create_dataset("raw", H.shape, H.dtype, external=[("raw.bin", 0, H.nbytes)])
    with pytest.raises(vb.InputError, match="never opened"):
        vb.load_channels("h.h5")


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "no such file"), (b"", "empty"), (b"1,2\n3,4\n", "not a .npy"), (b"# Created by Octave 9", "save -v7")],
)
def test_other_files_are_named_for_what_they_are(content, message):
    if content is not None:
        pathlib.Path("h.mat").write_bytes(content)
    with pytest.raises(vb.InputError, match=message):
        vb.load_channels("h.mat")


def test_a_problem_file_finds_its_channels_beside_it():
    pathlib.Path("study").mkdir()
    savemat("study/h.mat", {"H": QUADRIGA})
    text = 'problem = "ara"\ntotal_rate = 4\n[link]\nsnr_db = 10\nchannels = "h.mat"\naxes = "rx,tx,..."\n'
    pathlib.Path("study/p.toml").write_text(text)
    assert vb.load_problem("study/p.toml").link == vb.Link.from_channels(H, 10)


def test_the_fit_command_prints_the_laws_and_draws_them(capsys):
    np.save("h.npy", draw(0, 40_000, 2, 3))
    assert main(["fit", "h.npy", "--plot", "fit.png"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if line.startswith("     ")]
    assert [float(row[1]) for row in rows] == pytest.approx([2, 3], rel=0.07)
    assert pathlib.Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert main(["fit", "h.npy", "--plot", "h.npy"]) == 2
    assert main(["fit", "h.npy", "--tail", "5"]) == 2


def test_the_plot_shows_the_samples_own_gains():
    dots = vb.plot_fit(vb.Link.from_channels(H, 10, normalize=False)).axes[0].lines[0]
    gains = gains_by_qr(H)[:, 0]
    for decibels, probability in dots.get_xydata():
        assert np.mean(gains <= 10 ** (decibels / 10) * (1 + 1e-9)) == pytest.approx(probability)
    with pytest.raises(vb.InputError, match="channel samples"):
        vb.plot_fit(vb.Link(2, 2, 10))
