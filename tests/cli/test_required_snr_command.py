"""`required-snr`, against one Rayleigh stream, whose outage is 1 − exp(−(e^R − 1)/γ)."""

import math

import pytest


def test_the_snr_needs_no_snr_to_start_from(run):
    answer = run("required-snr apa --tx 1 --rx 1 --total-rate 2 --max-outage 1e-9 --json").json()
    assert answer["snr_db"] == pytest.approx(10 * math.log10(math.expm1(2) / -math.log1p(-1e-9)), abs=1e-5)
    assert "margin_db" not in answer


def test_a_budget_gets_its_margin_and_its_greatest_path_loss(run):
    words = "required_snr uniform --tx 1 --rx 1 --power-dbm 20 --path-loss-db 110 --bandwidth-hz 1MHz"
    words += " --total-rate 2Mbps --max-outage 0.1%"
    noise_dbm = 10 * math.log10(1.380649e-23 * 290 * 1e6) + 30
    loss = 20 - noise_dbm - 10 * math.log10(3 / -math.log1p(-1e-3))
    answer = run(f"{words} --json").json()
    assert (answer["max_path_loss_db"], answer["margin_db"]) == pytest.approx((loss, loss - 110), abs=1e-5)
    assert f"{loss - 110:+.2f} dB (the budget falls short)" in run(words).out


def test_the_best_order_needs_no_more_than_any_other(run):
    words = "required-snr apa --tx 2 --rx 2 --total-rate 2 --gains-db=-10,0 --max-outage 1e-3 --json --order"
    best, *fixed = (run(words, order).json()["snr_db"] for order in ("best", "0,1", "1,0"))
    assert best == pytest.approx(min(fixed), abs=1e-5)
    assert max(fixed) > best + 1


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("", 2, "--max-outage"),
        ("--max-outage 5", 2, "probability"),
        ("--max-outage 1e-6 --csi-error 0.1", 1, "no SNR brings"),
    ],
)
def test_a_target_that_is_missing_or_out_of_reach(run, flags, status, message):
    done = run(f"required-snr apa --tx 2 --rx 2 --total-rate 2 {flags}")
    assert (done.status, done.out) == (status, "")
    assert message in done.err
