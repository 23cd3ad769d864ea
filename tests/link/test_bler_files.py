"""BLER curves read the same, however they were saved; what could mean two things is refused with its line."""

import json

import numpy as np
import pandas as pd
import pytest

import vblast_opt as vb
from vblast_opt._link.bler_files import read_bler

pytestmark = pytest.mark.filterwarnings("error::vblast_opt.VBlastWarning")

MCS, SNR_DB, BLER = [3, 3, 3, 9, 9, 9], [-2.5, 0, 1.5] * 2, [0.5, 0.025, 0, 1, 0.75, 0.001]
CLEAN = "mcs,snr_db,bler\n" + "".join(f"{m},{s},{b}\n" for m, s, b in zip(MCS, SNR_DB, BLER, strict=True))
PER_CENT = "".join(f"{m},{s},{100 * b:g}\n" for m, s, b in zip(MCS, SNR_DB, BLER, strict=True))
HEADER, *LINES = CLEAN.splitlines()
SIONNA = {
    "MCS": {
        str(mcs): {"SNR_db": SNR_DB[:3], "CBS": {"24": {"BLER": [1, 1, 0.5]}, "500": {"BLER": BLER[at : at + 3]}}}
        for mcs, at in ((3, 0), (9, 3))
    }
}


def assert_clean(rows):
    np.testing.assert_allclose([rows.levels, rows.snr_db, rows.bler], [MCS, SNR_DB, BLER], rtol=1e-15)


SAME = {
    "clean": CLEAN,
    "byte-order mark, CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("0.025", '"0,025"'),
    "spaces": CLEAN.replace("mcs,snr_db", "# MCS,SNR (dB)").replace(",", "   "),
    "title in a code page": ("Taux d'erreur, été 2026,\n,,\n" + CLEAN + ",,\n").encode("cp1252"),
    "headings": CLEAN.replace(HEADER, "MCS index, SINR [dB], Block error rate"),
    "other columns and order": "\n".join(f"x,{','.join(line.split(',')[::-1])}" for line in [HEADER, *LINES[::-1]]),
    "per cent in the heading": "mcs,snr_db,BLER (%)\n" + PER_CENT,
    "per cent in a row of units": "mcs,snr,bler\n-,dB,%\n" + PER_CENT,
    "units said twice": "mcs,SNR (dB),BLER (%)\n,-,%\n" + PER_CENT,
    "copied with its code fence": f"```csv\n{CLEAN}```\n",
    "per cent in the cells": HEADER + "\n" + PER_CENT.replace("\n", " %\n"),
    "signs and units": CLEAN.replace("-2.5", "−2.5 dB").replace("0.001", "1.00E-03"),
    "two files joined": CLEAN + CLEAN,
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_table_as_people_save_it_reads_as_the_clean_one(write, content):
    rows = read_bler(write(content, "bler.csv"))
    assert rows.key == "mcs"
    assert_clean(rows)


REFUSED = {
    "line 3 has 4 cells under 3 headings. With decimal commas": CLEAN.replace("0.025", "0,025"),
    "line 3: bler must be from 0 to 1, unless": CLEAN.replace("0.025", "25"),
    "line 2: bler is 0.5 with no %": CLEAN.replace("0.025", "2.5%"),
    "line 3: bler is empty": CLEAN.replace("0.025", ""),
    "line 3: bler must be a number, not '<1e-3'": CLEAN.replace("0.025", "<1e-3"),
    "line 5: mcs must be a whole number": CLEAN.replace("9,-2.5", "9.5,-2.5"),
    "line 8: mcs 3 at 0 dB already has another BLER, on line 3": CLEAN + "3,0,0.1\n",
    "line 1: no column is named snr_db.*Convert Eb/N0": CLEAN.replace("snr_db", "Eb/N0 (dB)"),
    "line 1: no column is named bler": CLEAN.replace("bler", "ber"),
    "line 1: the columns 'bler' and 'FER' could both be bler": CLEAN.replace("bler", "bler,FER"),
    "no line names the columns": "\n".join(LINES),
    "there is no point": HEADER,
    "not valid JSON": '{"category": ',
    "MCS 3, CBS 24: SNR_db must hold real numbers": json.dumps({"category": {"1": {"index": {"1": SIONNA}}}}).replace(
        "-2.5", '"n/a"'
    ),
    "not laid out as one of Sionna's": '{"category": {"1": {"index": {"1": {"MCS": {"3": {}}}}}}}',
}


@pytest.mark.parametrize(("cause", "content"), REFUSED.items(), ids=REFUSED)
def test_what_is_ambiguous_is_refused_with_its_line(write, cause, content):
    with pytest.raises(vb.InputError, match=f"bler.csv: .*{cause}"):
        read_bler(write(content, "bler.csv"))


def test_unmarked_per_cent_and_unmarked_decibels_are_warned_of(write):
    with pytest.warns(vb.VBlastWarning, match="taken as per cent"):
        assert_clean(read_bler(write(f"{HEADER}\n{PER_CENT}", "bler.csv")))
    with pytest.warns(vb.VBlastWarning, match="taken as decibels"):
        assert read_bler({"mcs": 1, "snr": [10, 100], "bler": [1, 0]}).snr_db.tolist() == [10, 100]
    assert read_bler({"mcs": 1, "SNR (linear)": [10, 100], "bler": [1, 0]}).snr_db.tolist() == [10, 20]


def test_rates_keep_the_unit_of_their_heading(write):
    rows = read_bler(write(CLEAN.replace("mcs", "Rate (bit/s/Hz)"), "bler.csv"))
    assert (rows.key, rows.rate_unit) == ("rate", "bit")


def test_sionnas_tables_need_a_block_size(write):
    path = write(json.dumps({"category": {"1": {"index": {"2": SIONNA}}}}), "table.json")
    for rows in (read_bler(path, 500), read_bler((path, 500))):
        assert (rows.key, rows.table) == ("mcs", "nr2")
        assert_clean(rows)
    for size in (None, 100):
        with pytest.raises(vb.InputError, match=r"block_size.*there are 24, 500"):
            read_bler(path, size)


COLUMNS = {"mcs": MCS, "snr_db": SNR_DB, "bler": BLER}


@pytest.mark.parametrize(
    ("source", "key"),
    [
        (COLUMNS, "mcs"),
        (pd.DataFrame(COLUMNS), "mcs"),
        (pd.DataFrame(COLUMNS).to_records(index=False), "mcs"),
        ({"rate": [3, 9], "snr_db": SNR_DB[:3], "bler": [BLER[:3], BLER[3:]]}, "rate"),
        ((MCS, SNR_DB, BLER), None),
        (np.transpose([MCS, SNR_DB, BLER]), None),
        ({3: (SNR_DB[:3], BLER[:3]), 9: (SNR_DB[3:], BLER[3:])}, None),
    ],
)
def test_arrays(source, key):
    assert read_bler(source).key == key
    assert_clean(read_bler(source))


@pytest.mark.parametrize(
    "source", [3, [], {}, COLUMNS | {"bler": [0.1]}, COLUMNS | {"snr_db": [np.nan] * 6}, np.eye(3)]
)
def test_arrays_that_are_not_curves_are_refused(source):
    with pytest.raises(vb.InputError, match="bler: "):
        read_bler(source)
