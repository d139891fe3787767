import numpy as np
import pytest
from scipy.signal import lfilter

from edge_estimator.analysis.black_box.fit import (
    OWN,
    Data,
    Term,
    instrumental,
    least_squares,
    recursive,
)
from edge_estimator.analysis.black_box.selection import deviations, lags_of, select
from edge_estimator.studies.papers.beck.black_box import TRUTH, black_box_findings, simulate

A, B = Term(OWN, 1), Term(0, 2)


def lagging(seed, samples=1500, noise=1.0):
    rng = np.random.default_rng(seed)
    u = rng.standard_normal(samples)
    return 20 + lfilter([0, 0, 1], [1, -0.8], u) + noise * rng.standard_normal(samples), u + 5


def test_the_recursion_is_batch_least_squares_at_every_stop():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 3)) * [1e-6, 1, 1e7]
    y = X @ [1e6, 2, 3e-7] + rng.standard_normal(200)
    found = recursive(X, y, stops=5)
    scale = X.std(axis=0)
    for stop, estimate in zip(found.stops, found.estimates, strict=True):
        batch, squares, *_ = np.linalg.lstsq(X[: stop + 1] / scale, y[: stop + 1])
        assert estimate == pytest.approx(batch / scale, rel=1e-8)
    covariance = squares / 197 * np.linalg.inv((X / scale).T @ (X / scale))
    assert found.sd[-1] == pytest.approx(np.sqrt(covariance.diagonal()) / scale, rel=1e-8)


def test_instruments_remove_the_bias_that_theory_gives_least_squares():
    y, u = lagging(0, samples=20_000)
    data, signal = Data.of(y, [u], 5), 1 / (1 - 0.8**2)
    biased = least_squares(data, [A, B]).estimates[-1]
    assert biased[0] == pytest.approx(0.8 * signal / (signal + 1), abs=0.015)
    fit = instrumental(data, {A: biased[0], B: biased[1]})
    assert fit.coefficients == pytest.approx({A: 0.8, B: 1.0}, abs=0.015)


def test_the_reported_sd_is_the_scatter_under_coloured_noise():
    scores = []
    for seed in range(80):
        y, u = lagging(seed, samples=400, noise=0)
        y += lfilter([0.5], [1, -0.6], np.random.default_rng(1000 + seed).standard_normal(400))
        fit = instrumental(Data.of(y, [u], 3), {A: 0.5, B: 0.5})
        scores.append((fit.theta[:2] - [0.8, 1]) / list(deviations(fit).values()))
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1], abs=0.25)


def test_an_oscillating_response_to_two_inputs_is_found_through_gaps():
    rng = np.random.default_rng(0)
    u = rng.standard_normal((3, 3000))
    y = lfilter([1], [1, -1.5, 0.7], np.roll(u[0], 1) - 0.5 * np.roll(u[2], 7))
    y += 0.5 * rng.standard_normal(3000)
    y[rng.random(3000) < 0.05] = u[0, 1000:1200] = np.nan
    fit = select(Data.of(y, list(u), 10)).fit
    truth = {A: 1.5, Term(OWN, 2): -0.7, Term(0, 1): 1.0, Term(2, 7): -0.5}
    assert fit.coefficients == pytest.approx(truth, abs=0.03)


@pytest.mark.parametrize("pole", [0.0, 0.8, 1.0])
def test_a_record_without_noise_is_matched_exactly(pole):
    u = np.random.default_rng(0).standard_normal(300)
    y = lfilter([0, 0, 1], [1, -pole], u)
    fit = select(Data.of(y, [u], 5)).fit
    assert fit.coefficients == pytest.approx({A: pole, B: 1} if pole else {B: 1}, abs=1e-6)


def test_a_tank_with_a_steady_leak_is_found():
    rng = np.random.default_rng(0)
    u = rng.standard_normal(600)
    y = lfilter([0, 0, 1], [1, -1], u - 0.3) + rng.standard_normal(600)
    fit = select(Data.of(y, [u], 5)).fit
    assert fit.coefficients == pytest.approx({A: 1, B: 1}, abs=0.02)


def test_unrelated_random_walks_are_not_linked():
    walks = np.random.default_rng(0).standard_normal((10, 2, 400)).cumsum(axis=2)
    assert sum(bool(select(Data.of(y, [u], 12)).fit.terms) for y, u in walks) <= 1


def test_a_copy_of_an_input_is_not_used_twice():
    y, u = lagging(1, samples=400)
    fit = select(Data.of(y, [u, 2 * u], 5)).fit
    assert lags_of(fit, 0) + lags_of(fit, 1) == [2]


def test_equation_14_drops_only_what_is_within_one_sd_of_zero():
    selections = [select(Data.of(*simulate(seed), 8)) for seed in range(4)]
    assert any(Term(0, 4) in selection.pruned for selection in selections)
    for selection in selections:
        assert not set(TRUTH) & set(selection.pruned)
        assert all(sd >= abs(value) for value, sd in selection.pruned.values())
        kept = selection.fit.coefficients
        assert all(sd < abs(kept[term]) for term, sd in deviations(selection.fit).items())


def test_the_study_mostly_finds_the_delay_and_centres_on_the_truth():
    findings = black_box_findings(runs=8)
    # The targets are for 100 runs. Of 8 runs, one can miss by chance.
    assert [claim.ours >= 87.5 for claim in findings.claims if claim.target] == [True] * 3
    for row in findings.tables["black_box"].rows:
        assert row["mean_instrumental"] == pytest.approx(row["truth"], abs=0.08)
