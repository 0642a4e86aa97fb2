"""Change points in residuals whose step, season and track are known."""

import numpy as np
from robust_fusion.solver.series.change_points import LEVEL, Timelines, change_since, lasting_change
from robust_fusion.solver.series.like_with_like import Calendar

DAYS = np.arange(0, 720, 20)


def noisy(course):
    noise = np.random.default_rng(0).standard_normal((len(course), 2, 12, 12))
    return (np.asarray(course)[:, None, None, None] + noise).astype(np.float32)


def lines(residuals):
    return Timelines.of(residuals, np.ones(len(residuals)))


def test_a_step_is_found_at_its_date_and_a_cloud_is_none():
    step, cloud = (lasting_change(lines(noisy(course))) for course in ([0] * 5 + [8] * 5, [0] * 5 + [30] + [0] * 4))
    assert (step.evidence > LEVEL).all() and np.median(step.first_new) == 5 and (cloud.evidence < LEVEL).all()


def test_a_gradual_change_is_dated_by_its_onset():
    assert np.median(lasting_change(lines(noisy([0] * 8 + [8, 9, 14] + [20] * 8))).first_new) == 8


def test_a_change_that_fades_counts_against_a_history():
    change = change_since(lines(noisy([0] * 9 + [8, 8, 8, 0, 0])), 7)
    assert (change.evidence > LEVEL).all() and np.median(change.first_new) == 9


def test_a_season_is_fitted_beside_a_step():
    season, is_later = (
        10 * np.sin(2 * np.pi * DAYS / 365.25 + 1),
        np.broadcast_to(DAYS[:, None, None] > 400, (36, 12, 12)),
    )
    calendar, weights = Calendar(DAYS, 0 * DAYS), np.ones((36, 12, 12), np.float32)
    fitted = calendar.season(noisy(season + 8 * (DAYS > 400)), weights, is_later)
    assert np.abs(fitted.mean((1, 2, 3)) - season).max() < 1.5
    assert np.abs(calendar.same_season(noisy(season), weights, 19).mean((1, 2, 3)) - season)[19:].max() < 1.5


def test_each_radar_track_is_compared_with_its_own_kind():
    for tracks in (np.arange(12) % 2, np.arange(12) // 8):
        residuals = noisy(10.0 * tracks)
        Calendar(DAYS[:12], tracks).even_out_tracks(residuals)
        assert np.abs(residuals.mean((1, 2, 3))).max() < 0.5
