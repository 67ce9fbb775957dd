import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from ogojax.design.searches.trust import gaussian_process as gp
from ogojax.design.searches.trust import witness
from ogojax.design.searches.trust.measurements import cleaned, spacing
from ogojax.design.searches.trust.witness import fit_witness

KERNEL = gp.Kernel(np.array([0.7, 2.0]), 0.01)


def truth(x):
    return np.sin(2 * x[:, :1]) + x[:, 1:2] ** 2


def measured(rows=200, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (rows, 2))
    return x, truth(x) + noise * rng.normal(size=(rows, 1))


def reference(x, y):
    return GaussianProcessRegressor(Matern(KERNEL.lengths, nu=2.5), alpha=KERNEL.nugget, optimizer=None).fit(x, y)


def test_the_posterior_is_scikit_learns_also_with_missing_cells():
    (x, y), (points, _) = measured(40), measured(9, seed=1)
    y = y + np.arange(3)
    y[::3, 1] = y[5, 2] = np.nan
    posterior = gp.condition(KERNEL, x, y)
    (mean, variance), (residual, residual_variance) = gp.predict(posterior, points), gp.leave_one_out(posterior)
    for output, column in enumerate(y.T):
        rows = np.flatnonzero(~np.isnan(column))
        value, deviation = reference(x[rows], column[rows]).predict(points, return_std=True)
        np.testing.assert_allclose([mean[:, output], variance[:, output]], [value, deviation**2], atol=1e-9)
        value, deviation = reference(x[rows[1:]], column[rows[1:]]).predict(x[rows[:1]], return_std=True)
        assert residual[rows[0], output] == pytest.approx(column[rows[0]] - value[0])
        assert residual_variance[rows[0], output] == pytest.approx(deviation[0] ** 2 + KERNEL.nugget)


def test_the_likelihoods_gradient_matches_differences():
    x, y = measured(30)
    y, logs = np.hstack([y, y**2]), np.array([-3.0, 0.2, -0.4])
    differences = approx_fprime(logs, lambda logs: gp.negative_log_likelihood(logs, x, y)[0], 1e-7)
    np.testing.assert_allclose(gp.negative_log_likelihood(logs, x, y)[1], differences, rtol=1e-4)


@pytest.mark.parametrize(("noise", "widest"), [(0.1, 0.6), (0.0, 0.02)])
def test_intervals_hold_the_truth_and_widen_away_from_the_data(noise, widest):
    (x, y), (points, _) = measured(noise=noise), measured(300, seed=1)
    fitted = fit_witness(x, y, x)
    low, high = fitted.interval(points)
    assert np.mean((low <= truth(points)) & (truth(points) <= high)) >= 0.97
    assert np.median(high - low) < widest
    assert np.ptp(fitted.interval(np.array([[4.0, 4.0]]))) > 10 * np.median(high - low)
    assert fitted.validation.rows == 40
    assert fitted.validation.error == pytest.approx(noise, abs=0.03)


def test_the_test_rows_are_unseen_so_pure_noise_is_found_out():
    x, _ = measured()
    assert fit_witness(x, np.random.default_rng(5).normal(size=(200, 1)), x).validation.r_squared < 0.2


def test_the_interval_widens_where_a_hidden_rule_is_broken_and_not_along_it():
    x, _ = measured(400)
    x = np.column_stack([x, -x.sum(axis=1)])
    y = x @ [[1.0], [2.0], [0.0]] + 0.05 * np.random.default_rng(1).normal(size=(400, 1))
    low, high = fit_witness(x, y, x).interval(np.array([[0, 0, 0.5], [1, 0, -1]]))
    assert high[0] - low[0] > y.std() > 3 * (high[1] - low[1])


def test_units_change_nothing():
    x, y = measured()
    plain = fit_witness(x, y, x).interval(x[:5])
    scaled = x * [1e-6, 1e5] + [0, 1e7]
    np.testing.assert_allclose(fit_witness(scaled, 1e-8 * y, scaled).interval(scaled[:5]), 1e-8 * np.array(plain), 1e-3)


def test_constant_columns():
    x, y = measured()
    x, y = np.column_stack([x, np.full(200, 28.1)]), np.column_stack([y, np.full(200, 0.1)])
    low, high = fit_witness(x, y, x).interval(np.array([[0, 0, 28.1], [0, 0, 56]]))
    assert low[0, 0] < 0 < high[0, 0] < 0.4 and high[1, 0] - low[1, 0] > np.ptp(y[:, 0])
    assert (low[:, 1] == 0.1).all() and (high[:, 1] == 0.1).all()


def test_many_outputs_with_gaps_share_a_kernel():
    (x, _), (points, _), rng = measured(), measured(50, seed=1), np.random.default_rng(2)

    def curves(x):
        return np.sin(2 * x[:, :1] + np.linspace(0, 3, 40)) * np.logspace(0, 3, 40) * (2 + x[:, 1:])

    y = curves(x) + 0.02 * curves(x).std(axis=0) * rng.normal(size=(200, 40))
    fitted = fit_witness(x, np.where(rng.random(y.shape) < 0.1, np.nan, y), x)
    low, high = fitted.interval(points)
    assert len(fitted.processes) == 1
    assert np.mean((low <= curves(points)) & (curves(points) <= high)) > 0.97
    assert (np.median(high - low, axis=0) < 0.2 * y.std(axis=0)).all()


def test_of_a_large_table_the_rows_near_the_designs_are_kept(monkeypatch):
    monkeypatch.setattr(witness, "FITTED_ROWS", 100)
    monkeypatch.setattr(witness, "MOST_ROWS", 300)
    (x, y), corner = measured(20_000), np.array([[0.9, 0.9]])
    fitted = fit_witness(x, y, corner)
    assert len(fitted.processes[0].posterior.x) == 300
    assert np.ptp(fitted.interval(corner)) < 0.7 * np.ptp(fitted.interval(-corner))


def test_repeats_are_averaged_and_gross_outliers_left_out():
    x, y = measured()
    y[7], y[9] = -9999, 40
    found = cleaned(np.vstack([x, x[:8]]), np.vstack([y, y[:7] + 0.2, [[0.5]]]))
    assert sorted(found.outliers) == [(0, -9999), (0, 40)]
    expected = y + 0.1 * (np.arange(200) < 7)[:, None]
    expected[7], expected[9] = 0.5, np.nan
    np.testing.assert_allclose(found.y, expected[np.lexsort(x.T[::-1])])


def test_a_steep_peak_is_no_outlier():
    x, _ = measured(1000)
    assert cleaned(x, np.exp(-20 * (x**2).sum(axis=1, keepdims=True))).outliers == []


def test_the_spacing_follows_each_inputs_units_and_ignores_a_stray_row():
    x = np.column_stack([measured(400)[0] * [1, 1000], np.ones(400)])
    x[0, 0] = 1e6
    # In a square of area 4, the median distance to the nearest of n points is √(4 ln 2 / (π n)).
    np.testing.assert_allclose(spacing(x), np.sqrt(4 * np.log(2) / (400 * np.pi) / 2) * np.array([1, 1000, 0]), 0.15)
