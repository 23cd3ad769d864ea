"""Arrays of other libraries and in other layouts, and wideband samples."""

import numpy as np
import pytest
import xarray as xr
from channel_samples import draw

import vblast_opt as vb
from vblast_opt._link.parts import parts_of

H = draw(0, 150 * 8, 3, 3).reshape(150, 8, 3, 3)
pytestmark = pytest.mark.filterwarnings("error::vblast_opt.VBlastWarning")


def samples_of(h, **options):
    return parts_of(vb.Link.from_channels(h, 10, normalize=False, **options)).channel.design_samples()


class Tensor:
    """What PyTorch does: NumPy gets nothing until the gradient, the device and the lazy conjugate are dealt with."""

    def __init__(self, values, pending=frozenset({"detach", "cpu", "resolve_conj", "resolve_neg"})):
        self.values, self.pending = values, pending

    def __getattr__(self, step):
        if step not in ("detach", "cpu", "resolve_conj", "resolve_neg"):
            raise AttributeError(step)
        return lambda: Tensor(self.values, self.pending - {step})

    def __array__(self, dtype=None, copy=None):
        if self.pending:
            raise RuntimeError(f"call {min(self.pending)}() first")
        return self.values


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (1, 3, 0, 2)], ids=str)
def test_named_axes_may_come_in_any_order(order):
    names = [("packet", "subcarrier", "rx", "tx")[axis] for axis in order]
    h = H.transpose(order)
    assert np.array_equal(samples_of(h, axes=names, wideband=True), H)
    assert np.array_equal(samples_of(xr.DataArray(h, dims=names), wideband=True), H)
    assert np.array_equal(samples_of(xr.DataArray(h, dims=names)), H.reshape(-1, 1, 3, 3))


def test_axes_overrule_an_arrays_own_names():
    named = xr.DataArray(H, dims=("time", "frequency", "rx", "tx"))
    assert np.array_equal(samples_of(named, axes="...,tx,rx", wideband=True), H.swapaxes(2, 3))
    assert np.array_equal(samples_of(xr.DataArray(H), wideband=True), H)
    with pytest.raises(vb.InputError, match="pick one"):
        samples_of(named.to_dataset(name="H"))


def test_tensors_are_taken_alone_or_in_a_list():
    assert np.array_equal(samples_of(Tensor(H), wideband=True), H)
    assert np.array_equal(samples_of([Tensor(packet) for packet in H], wideband=True), H)


def test_a_strange_shape_is_doubted_until_its_axes_are_named():
    h = draw(0, 200, 12, 14).reshape(50, 1, 2, 2, 14, 12)
    with pytest.warns(vb.VBlastWarning, match="read as 14 rx and 12 tx"):
        samples_of(h)
    assert samples_of(h, axes="...,rx,tx").shape == (200, 1, 14, 12)
    with pytest.warns(vb.VBlastWarning, match="of length 150, was read as the subcarriers"):
        samples_of(np.ones((150, 3, 3, 100)) * 1j, axes="user,rx,tx,...", wideband=True)


def test_fewer_receive_antennas_need_mmse():
    with pytest.raises(vb.InputError, match="receiver='mmse', or swap rx and tx"):
        samples_of(H[:, :, :2])
    assert samples_of(H[:, :, :2], receiver="mmse").shape == (1200, 1, 2, 3)


@pytest.mark.parametrize("empty", [0, np.nan])
def test_guard_subcarriers_are_left_out_and_a_packet_with_a_hole_is_too(empty):
    h = np.insert(H, [0, 4, 8], empty, axis=1)
    h[5, 2, 0, 0] = np.nan
    with pytest.warns(vb.VBlastWarning) as caught:
        assert np.array_equal(samples_of(h, wideband=True), np.delete(H, 5, axis=0))
    assert "1 of the 150 samples" in str(caught[0].message)
    assert "guards: 3 of them" in str(caught[1].message)


def test_wideband_samples_need_an_axis_of_packets_and_have_no_fit():
    with pytest.raises(vb.InputError, match="subcarrier, rx, tx"):
        samples_of(H[:, 0], wideband=True)
    with pytest.raises(vb.InputError, match="no zero-forcing gains to fit"):
        _ = vb.Link.from_channels(H, 10, wideband=True).shapes


def test_a_list_of_named_arrays_is_read_by_their_names():
    packets = [xr.DataArray(packet.swapaxes(1, 2), dims=("subcarrier", "ant_tx", "rx chain")) for packet in H]
    assert np.array_equal(samples_of(packets, wideband=True), H)
    with pytest.raises(vb.InputError, match="differ in name or order"):
        samples_of([*packets, packets[0].transpose("subcarrier", "rx chain", "ant_tx")])


def test_a_cell_as_scipy_loads_it_is_stacked():
    cell = np.empty((1, len(H)), object)
    for place, packet in enumerate(H):
        cell[0, place] = packet
    assert np.array_equal(samples_of(cell, wideband=True), H)


def test_sionnas_own_words_name_its_axes_and_its_paths_are_not_samples():
    h = H.transpose(0, 2, 3, 1)[:, None, :, :, None, None, :]
    antennas = "batch size, num_rx, num_rx_ant, num_tx, num_tx_ant"
    assert np.array_equal(samples_of(h, axes=f"[{antennas}, num_ofdm_symbols, fft_size]", wideband=True), H)
    with pytest.warns(vb.VBlastWarning, match="paths or taps"):
        samples_of(h.swapaxes(5, 6), axes=f"[{antennas}, num_paths, num_time_steps]")
