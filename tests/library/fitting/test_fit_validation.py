"""Test that `fit_prior`, `fit_rates` and `fit_table` accept and reject the same input."""

import io
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest

import breadth_depth as bd

pytestmark = pytest.mark.filterwarnings("error")


def simulate_table():
    """Return 10 lines in 4 blocks, each of which is identified by both a site and a year."""
    site, year, line = np.indices((2, 2, 10)).reshape(3, -1)
    rates = 0.2 + 0.1 * site + 0.05 * year + 0.01 * line
    columns = {
        "result": np.random.default_rng(0).binomial(2000, rates),
        "standard_error": 20.0,
        "trials": 2000,
        "line": line,
        "site": np.take(["north", "south"], site),
        "year": 2020 + year,
        "block": 2 * site + year,
    }
    return pd.DataFrame(columns, index=[f"plot {row}" for row in range(line.size)])


def run_fit_prior(table, labels):
    return attrgetter("mean", "sd")(bd.fit_prior(table.result, table.standard_error, groups=labels))


def run_fit_rates(table, labels):
    return bd.fit_rates(table.result, table.trials, groups=labels).args


def run_fit_table(table, labels):
    fit = bd.fit_table(table.result, table.line, labels)
    return fit.prior.mean, fit.prior.sd, fit.noise_sd


@pytest.fixture(params=[run_fit_prior, run_fit_rates, run_fit_table])
def fit_function(request):
    return request.param


@pytest.fixture
def table():
    return simulate_table()


def replace_value(table, column_name, value, row_label="plot 7"):
    modified_table = table.astype(object)
    modified_table.loc[row_label, column_name] = value
    return modified_table


def test_fits_parse_numeric_strings(fit_function, table):
    string_table = pd.read_csv(io.StringIO(table.to_csv()), index_col=0, dtype=str)
    expected = fit_function(table, table.block)
    assert fit_function(string_table, string_table.block) == pytest.approx(expected)


@pytest.mark.parametrize("blank", [None, np.nan, pd.NA, "", " "])
def test_fits_drop_row_with_blank_result(fit_function, table, blank):
    complete_rows = table.drop("plot 7")
    expected = pytest.approx(fit_function(complete_rows, complete_rows.block))
    assert fit_function(replace_value(table, "result", blank), table.block) == expected
    table_with_blank_row = replace_value(table, table.columns, blank)
    assert fit_function(table_with_blank_row, table_with_blank_row.block) == expected


@pytest.mark.parametrize(
    "results",
    [
        [3, None, 30, 70],
        np.array([3, np.nan, 30, 70]),
        np.array([[3], [np.nan], [30], [70]]),
        np.array(["3", "", "30", "70"]),
        np.ma.masked_equal([3, -1, 30, 70], -1),
        pd.Series([3, None, 30, 70], dtype="Int64"),
    ],
)
def test_ungrouped_fits_drop_blanks_from_any_container(results):
    assert bd.fit_prior(results, 1).sd == bd.fit_prior([3, 30, 70], 1).sd
    assert bd.fit_rates(results, "100").args == bd.fit_rates([3, 30, 70], 100).args


def test_fits_combine_two_label_columns(fit_function, table):
    expected = pytest.approx(fit_function(table, table.block), rel=1e-6)
    for labels in (
        table[["site", "year"]],
        table[["site", "year"]][::-1],
        table[["site", "year"]].to_numpy(),
        table[["site", "year"]].to_records(index=False),
        [table.site, table.year[::-1]],
    ):
        assert fit_function(table, labels) == expected
    assert fit_function(table, table.site) != expected


@pytest.mark.parametrize("column_name", ["site", "year"])
def test_fits_report_row_of_missing_label_after_dropped_row(fit_function, table, column_name):
    table = replace_value(replace_value(table, column_name, None), "result", None, "plot 2")
    with pytest.raises(ValueError, match=r"(groups|blocks) in row 'plot 7' is missing"):
        fit_function(table, table[["site", "year"]])


@pytest.mark.parametrize("value", ["n/a", "8,4", 1j, np.complex128(1), np.timedelta64(1, "ns")])
def test_fits_report_row_of_non_numeric_result(fit_function, table, value):
    with pytest.raises(TypeError, match="in row 'plot 7' must be made of real numbers"):
        fit_function(replace_value(table, "result", value), table.block)


def test_fits_reject_fewer_than_two_results(fit_function, table):
    table["result"] = table.result.where(table.index == "plot 7")
    with pytest.raises(ValueError, match="at least 2, excluding missing values, got 1 in 40 rows"):
        fit_function(table, table.block)


@pytest.mark.parametrize(
    ("run_fit", "column_name"), [(run_fit_prior, "standard_error"), (run_fit_rates, "trials")]
)
def test_fits_report_row_of_missing_standard_error_or_trials(run_fit, column_name, table):
    table = replace_value(replace_value(table, column_name, None), "result", None, "plot 2")
    with pytest.raises(ValueError, match=f"{column_name}s? in row 'plot 7' is missing"):
        run_fit(table, table.block)


def test_fit_prior_rejects_grid(table):
    results, standard_errors, groups = (
        table[name].to_numpy().reshape(4, 10) for name in ("result", "standard_error", "block")
    )
    with pytest.raises(ValueError, match=r"one column.* shape \(4, 10\)"):
        bd.fit_prior(results, standard_errors, groups=groups)
