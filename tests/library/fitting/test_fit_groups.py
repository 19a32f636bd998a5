"""Test that `fit_prior` and `fit_rates` estimate only the within-group variance with `groups`."""

import datetime
import warnings
from collections import UserList

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import linalg, optimize, stats

import breadth_depth as bd
from breadth_depth.fitting.rate_moments import estimate_within_group_dispersion
from helpers.examples import collect_warnings

GROUP_SIZES = {"pairs": [2] * 120, "unequal": [1, 2, 3, 5, 12] * 10}
FIT_FUNCTIONS = {
    "rates": lambda clicks, groups: bd.fit_rates(clicks, 2000, groups=groups).args,
    "measurements": lambda clicks, groups: bd.fit_prior(clicks, 9, groups=groups).sd,
}
CLICKS = [20, 41, 33, 95, 130, 210, 165, 80]
PAGES = [*"aaabbccd"]


def simulate_counts(group_sizes, seed, mean_rate=0.05, concentration=500, typical_trials=2000):
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(len(group_sizes)), group_sizes)
    group_means = mean_rate * rng.uniform(0.5, 1.5, len(group_sizes))[groups]
    trials = rng.integers(typical_trials // 2, 2 * typical_trials, groups.size)
    rates = rng.beta(concentration * group_means, concentration * (1 - group_means))
    return rng.binomial(trials, rates), trials, groups


def simulate_results(group_sizes, seed, true_prior=stats.norm):
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(len(group_sizes)), group_sizes)
    standard_errors = rng.uniform(0.3, 0.9, groups.size)
    group_means = rng.normal(0, 10, len(group_sizes))
    effects = group_means[groups] + true_prior.rvs(size=groups.size, random_state=rng)
    return rng.normal(effects, standard_errors), standard_errors, groups


@pytest.mark.parametrize("group_sizes", GROUP_SIZES.values(), ids=GROUP_SIZES)
def test_fit_rates_recovers_dispersion_without_warnings(group_sizes):
    datasets = [simulate_counts(group_sizes, seed) for seed in range(80)]
    dispersions = [estimate_within_group_dispersion(*dataset).dispersion for dataset in datasets]
    assert np.mean(dispersions) == pytest.approx(1 / 500, rel=0.07)
    with warnings.catch_warnings(action="error"):
        fits = [bd.fit_rates(*columns, groups=groups) for *columns, groups in datasets[:8]]
    assert [1 / sum(fit.args) for fit in fits] == pytest.approx(dispersions[:8])
    assert np.mean([fit.mean() for fit in fits]) == pytest.approx(0.05, rel=0.03)


@pytest.mark.parametrize("shape", ["smooth", "gaussian"])
@pytest.mark.parametrize("group_sizes", GROUP_SIZES.values(), ids=GROUP_SIZES)
def test_fit_prior_recovers_within_group_variance(group_sizes, shape):
    datasets = (simulate_results(group_sizes, seed) for seed in range(40))
    fits = [bd.fit_prior(*columns, groups=groups, shape=shape) for *columns, groups in datasets]
    assert np.mean([fit.sd**2 for fit in fits]) == pytest.approx(1, rel=0.07)


@pytest.mark.parametrize("group_sizes", GROUP_SIZES.values(), ids=GROUP_SIZES)
def test_diagnostics_limit_false_positives_for_valid_groups(group_sizes):
    datasets = (simulate_results(group_sizes, seed) for seed in range(100))
    false_positive_count = sum(
        bool(collect_warnings(bd.fit_prior, *columns, groups=groups, shape="gaussian"))
        for *columns, groups in datasets
    )
    assert false_positive_count <= 4


def test_gaussian_fit_maximizes_likelihood_of_contrasts():
    results, standard_errors, groups = simulate_results([1, 2, 9, 20], 0)
    contrasts = linalg.null_space(np.eye(4)[groups].T).T

    def compute_loss(sd):
        covariance = contrasts * (sd**2 + standard_errors**2) @ contrasts.T
        return -stats.multivariate_normal.logpdf(contrasts @ results, cov=covariance)

    fit = bd.fit_prior(results, standard_errors, groups=groups, shape="gaussian")
    expected_sd = optimize.minimize_scalar(compute_loss, bounds=(0.01, 9)).x
    assert fit.sd == pytest.approx(expected_sd, rel=1e-4)
    weights = 1 / (fit.sd**2 + standard_errors**2)
    group_means = [
        np.average(results[groups == group], weights=weights[groups == group]) for group in range(4)
    ]
    assert fit.mean == pytest.approx(np.mean(group_means))


def test_smooth_fit_recovers_within_group_skewness():
    true_prior = stats.gamma(2)
    results, standard_errors, groups = simulate_results([8] * 400, 0, true_prior)
    smooth_fit, gaussian_fit = (
        bd.fit_prior(results, standard_errors, groups=groups, shape=shape)
        for shape in ("smooth", "gaussian")
    )
    smooth_gain, gaussian_gain = (
        bd.expected_utility(fit, 20, 30) - fit.mean for fit in (smooth_fit, gaussian_fit)
    )
    true_gain = bd.expected_utility(true_prior, 20, 30) - true_prior.mean()
    assert smooth_gain == pytest.approx(true_gain, rel=0.1)
    assert gaussian_gain < 0.8 * true_gain
    assert smooth_fit.mean == pytest.approx(gaussian_fit.mean, abs=0.02)


@pytest.mark.parametrize("concentration", [1e9, 300])
def test_fit_rates_avoids_spurious_dispersion_for_pairs_with_rare_events(concentration):
    successes, trials, groups = simulate_counts(
        [2] * 600, 0, mean_rate=0.002, concentration=concentration, typical_trials=300
    )
    has_dispersion = concentration < 1e9
    messages = collect_warnings(bd.fit_rates, successes, trials, groups=groups)
    if messages == "rejected":
        assert not has_dispersion
    else:
        assert has_dispersion or messages
        with warnings.catch_warnings(action="ignore"):
            fitted_concentration = sum(bd.fit_rates(successes, trials, groups=groups).args)
        if has_dispersion:
            assert fitted_concentration == pytest.approx(concentration, rel=0.3)
        else:
            assert fitted_concentration > 3000


@pytest.mark.parametrize("fit_data", FIT_FUNCTIONS.values(), ids=FIT_FUNCTIONS)
def test_fits_reject_zero_within_group_variance(fit_data):
    with pytest.raises(ValueError, match="no variance"):
        fit_data(np.repeat([20, 40, 60, 80, 120, 160], 4), groups=np.arange(24) // 4)


@pytest.mark.parametrize("fit_data", FIT_FUNCTIONS.values(), ids=FIT_FUNCTIONS)
def test_fits_are_invariant_to_label_type_and_row_order(fit_data):
    codes, _ = pd.factorize(np.array(PAGES))
    row_order = [5, 0, 7, 3, 1, 6, 4, 2]
    expected = pytest.approx(fit_data(CLICKS, groups=PAGES), rel=1e-6)
    for labels in [
        codes / 7,
        pd.Categorical(PAGES),
        pd.DataFrame({"page": PAGES}),
        np.array(PAGES)[:, None],
        np.datetime64("2020-01-01") + codes * np.timedelta64(1, "D"),
        [datetime.date(2020 + code, 1, 1) for code in codes],
        [("site", code) for code in codes],
        [[1, "b", 2.5, "d"][code] for code in codes],
    ]:
        assert fit_data(CLICKS, groups=labels) == expected
    assert fit_data(np.take(CLICKS, row_order), groups=np.take(PAGES, row_order)) == expected
    clicks, pages = (pd.Series(column, [*"stuvwxyz"]) for column in (CLICKS, PAGES))
    assert fit_data(clicks, groups=pages.iloc[row_order]) == expected
    assert fit_data(xr.DataArray(clicks), groups=xr.DataArray(pages.iloc[row_order])) == expected


@pytest.mark.parametrize("fit_data", FIT_FUNCTIONS.values(), ids=FIT_FUNCTIONS)
@pytest.mark.parametrize(
    ("groups", "message"),
    [
        *(
            ([*PAGES[:3], missing_label, *PAGES[4:]], "groups in row 'v' is missing")
            for missing_label in (None, np.nan, pd.NA, pd.NaT, np.ma.masked, " ", ("b", np.nan))
        ),
        (np.ma.masked_equal([1, 1, 1, 9, 2, 3, 3, 4], 9), "groups in row 'v' is missing"),
        (range(8), "groups must include a group of at least 2 rows, got 8 groups of 1 row"),
        ("page", r"one label for each of the 8 \w+, got 'page'"),
        (PAGES[1:], r"one label for each of the 8 \w+, got shape \(7,\)"),
        ([[page] for page in PAGES], "groups in row 's' must be one hashable label"),
    ],
)
def test_fits_reject_invalid_groups(fit_data, groups, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_data(pd.Series(CLICKS, [*"stuvwxyz"]), groups=groups)


@pytest.mark.parametrize("fit_data", FIT_FUNCTIONS.values(), ids=FIT_FUNCTIONS)
@pytest.mark.parametrize(
    ("first_label", "second_label"), [(1, "1"), ("a", "a\xa0"), (("x", 1), ("x ", "1"))]
)
def test_fits_merge_labels_differing_in_spaces_or_type(fit_data, first_label, second_label):
    labels = [first_label, second_label, first_label, *PAGES[3:]]
    assert fit_data(CLICKS, groups=labels) == pytest.approx(fit_data(CLICKS, groups=PAGES))


@pytest.mark.parametrize("fit_data", FIT_FUNCTIONS.values(), ids=FIT_FUNCTIONS)
def test_fits_reject_labels_differing_in_case(fit_data):
    with pytest.raises(ValueError, match="'a' and 'A', which differ only in case"):
        fit_data(CLICKS, groups=[*"aaAbbccd"])


def test_fit_rates_reports_null_in_arrow_dictionary_column():
    class FakeDictionaryArray(UserList):
        """Like pyarrow's dictionary array, this converts a null to the first label in NumPy."""

        def __array__(self, dtype=None, copy=None):
            return np.array([label or self[0] for label in self], dtype)

        def to_pylist(self):
            return list(self)

    with pytest.raises(ValueError, match="groups in row 3 is missing"):
        bd.fit_rates(CLICKS, 2000, groups=FakeDictionaryArray([*PAGES[:3], None, *PAGES[4:]]))


def test_uninformative_rows_and_groups_do_not_change_variance():
    expected_concentration = sum(bd.fit_rates(CLICKS, 2000, groups=PAGES).args)
    successes = [*CLICKS, 1900, 0, 0, 0, 0]
    trials = [2000] * 11 + [0, 0]
    fit = bd.fit_rates(successes, trials, groups=[*PAGES, *"effga"])
    assert sum(fit.args) == pytest.approx(expected_concentration)
    expected_sd = bd.fit_prior(CLICKS, 9, groups=PAGES).sd
    assert bd.fit_prior(successes[:9], 9, groups=[*PAGES, "e"]).sd == pytest.approx(expected_sd)


def test_imprecise_group_has_negligible_effect_on_mean():
    successes, trials, groups = simulate_counts([4] * 30, 0)
    expected_mean = bd.fit_rates(successes, trials, groups=groups).mean()
    fit = bd.fit_rates(np.append(successes, 1), np.append(trials, 1), groups=np.append(groups, -1))
    assert fit.mean() == pytest.approx(expected_mean, rel=0.01)
    results = [5, 10, 15, 45, 50, 55, 5000]
    assert bd.fit_prior(results, [3] * 6 + [1e6], groups=[*"aaabbbc"]).mean == pytest.approx(30)


def test_outlier_error_reports_both_rows_of_pair_and_ignores_imprecise_rows():
    successes, trials, groups = simulate_counts(
        [2] * 100, 0, concentration=5000, typical_trials=10_000
    )
    successes[199], trials[199] = 0, 10
    assert not collect_warnings(bd.fit_rates, successes, trials, groups=groups)
    successes[[7, 50]] *= 10
    for fit_function, columns in [
        (bd.fit_rates, (successes, trials)),
        (bd.fit_prior, (successes / trials, (0.05 / trials) ** 0.5)),
    ]:
        with pytest.raises(ValueError, match="outliers") as error:
            fit_function(*columns, groups=groups)
        assert all(f"row {row}" in str(error.value) for row in (6, 7, 50, 51))


def test_group_sizes_exclude_rows_without_trials():
    with pytest.raises(ValueError, match="no group has two rows with trials"):
        bd.fit_rates([3, 0, 50, 0], [100, 0, 100, 0], groups=[*"aabb"])
