from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from h2twin import InputError, Log, read_log


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return read_log(tmp_path / "log.csv", **options)

    return read


@pytest.mark.parametrize(
    ("header", "labels", "seconds"),
    [
        ("Time", ["59:58.5", "59:59.5", "00:01.0"], [0, 1, 2.5]),
        ("Time [mm:ss]", ["09:58", "09:59", "10:01"], [0, 1, 3]),
        ("Time", ["09:58", "09:59", "10:01"], [0, 60, 180]),
        ("Time", ["59:58", "59:59", "1:00:01"], [0, 1, 3]),
        ("Clock", ["23:59:59", "00:00:00", "00:00:02"], [0, 1, 3]),
        ("Clock", ["11:59:59 AM", "12:00:00 PM", "1:00:00 PM"], [0, 1, 3601]),
        ("Time (min)", ["1", "1.5", "3"], [0, 30, 120]),
        ("Time", ["45425.5", "45425.51", "45425.53"], [0, 864, 2592]),
        ("time_h", ["0", "0.5", "2"], [0, 1800, 7200]),
        ("timestamp", ["1715000000000", "1715000000500", "1715000002000"], [0, 0.5, 2]),
        ("At", [f"2024-05-08 10:00:0{end}" for end in ("0.75", "1.25", "3")], [0, 0.5, 2.25]),
        (
            "At",
            [f"2024-10-27T02:{end}" for end in ("59+02:00", "00+01:00", "01+01:00")],
            [0, 60, 120],
        ),
    ],
)
def test_times_become_seconds_from_the_first_row(read, header, labels, seconds):
    log = read(f"{header},U\n" + "".join(f"{label},1.5\n" for label in labels))
    assert_allclose(log.time_s, seconds)
    assert list(log.columns) == ["U"]


def test_an_overload_is_a_missing_value(read):
    assert_array_equal(read("I,U\n1,1\n2,-Inf\n3,3\n4,4\n").columns["U"], [1, np.nan, 3, 4])


def test_a_date_column_beside_the_clock_counts_the_days(read):
    log = read("Date;Time;U\n13.05.2024;10:00:00;1,5\n15.05.2024;10:00:01;1,6\n", "utf-16")
    assert_allclose(log.time_s, [0, 2 * 86400 + 1])
    assert_allclose(log.columns["U"], [1.5, 1.6])


@pytest.mark.parametrize("header", ["T", "t [°C]", "T (K)"])
def test_a_temperature_is_not_taken_for_the_time(read, header):
    assert read(f"{header},U\n20,1.5\n21,1.6\n").time_s is None


@pytest.mark.parametrize("end", ["\n", "\n\n"])
def test_a_blank_row_keeps_its_place_in_time(read, end):
    log = read(end.join(["I,U", "1,5", "2,5", ",", "4,5", "5,5", "6,5"]), step_s=2)
    assert_allclose(log.time_s, [0, 2, 6, 8, 10])
    assert log.skipped == {"blank": 1}


def test_newest_first_is_reversed_but_a_restarted_clock_is_refused_when_needed(read):
    assert_allclose(read("time_s,U\n2,30\n1,20\n0,10\n").columns["U"], [10, 20, 30])
    restarted = read("time_s,U\n0,1\n5,2\n0,3\n5,4\n")
    assert_allclose(restarted.columns["U"], [1, 2, 3, 4])
    with pytest.raises(InputError, match="line 4: the time goes back"):
        restarted.times()


@pytest.mark.parametrize(
    ("header", "name", "unit", "expected"),
    [
        ("Temperature (K)", "temperature_c", "°C", 100 - 273.15),
        ("temperature_c", "temperature_k", "K", 373.15),
        ("Temperature [°F]", "temperature_c", "°C", 37.77778),
        ("Temperature rise [°C]", "temperature_rise_k", "K", 100),
        ("Cell voltage / mV", "cell_voltage_v", "V", 0.1),
        ("Pressure [psig]", "pressure_bar", "bar", 7.908007),
        ("Pressure (bar(a))", "pressure_barg", "barg", 98.98675),
        ("Pressure [bar]", "pressure_barg", "barg", 100),
        ("Flow [kg/h]", "flow_g_per_s", "g/s", 27.77778),
        ("Power [mW]", "power_kw", "kW", 1e-4),
        ("Power [MW]", "power_kw", "kW", 1e5),
        ("Pump duty [%]", "pump_duty", "", 1),
    ],
)
def test_a_column_is_found_by_its_name_and_converted(read, header, name, unit, expected):
    log = read(f"n,{header}\n1,100\n2,100\n").select({name: unit})
    assert_allclose(log.columns[name], expected, rtol=1e-6)


def test_units_may_come_from_a_second_row_the_cells_or_the_user(read):
    log = read("I,Duty [%],P\nmA,-,bar\n500,40%,1000\n600,50%,1010\n")
    units = {"current_a": "A", "duty": "", "pressure_bar": "bar"}
    chosen = log.select(units, {"current_a": "I", "pressure_bar": "P [mbar]"})
    assert_allclose([each[0] for each in chosen.columns.values()], [0.5, 0.4, 1.0])


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("U [V],n\n1,2\n", {"current_a": "U"}, "V is a voltage and cannot become a current"),
        ("Current [kA],Current [mA]\n1,2\n", {}, "could each be current_a"),
        ("I,n\n1,2\n2,2\noops,3\n4,4\n5,5\n", {"current_a": "I"}, "line 4: 'oops'"),
        ("a,b\n1,2\n", {}, "Its columns are 'a', 'b'"),
    ],
)
def test_a_doubtful_column_is_refused_with_its_cause(read, text, columns, message):
    with pytest.raises(InputError, match=message):
        read(text).select({"current_a": "A"}, columns)


def test_curves_side_by_side_are_stacked_with_their_labels(read):
    log = read("By,Me\nWay,Up,,Down,\nT (K),300,,310,\n,x,y,x,y\n,1,2,5,6\n,3,4,,\n")
    expected = {"x": [1, 3, 5], "y": [2, 4, 6], "T (K)": [300, 300, 310], "Way=Down": [0, 0, 1]}
    assert {name: log.columns[name].tolist() for name in expected} == expected


def test_matlab_structs_are_tables_to_choose_from(tmp_path):
    path = tmp_path / "rig.mat"
    savemat(path, {"cold": {"U": [1.234, 1.5]}, "warm": {"U": [[1.0, 0.1], [2.0, np.nan]]}})
    assert_allclose(read_log(path, sheet="cold").columns["U"], [1.234, 1.5])
    assert_array_equal(read_log(path, sheet="warm").columns["U #2"], [0.1, np.nan])
    with pytest.raises(InputError, match="--sheet"):
        read_log(path)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match="Cannot read"):
        read_log(path)


def test_a_written_log_reads_back_and_stays_synthetic(read):
    log = Log({"a": [1.234, np.nan, 1e-9], "b": [1.111, 2.222, 3.333]}, [0, 1, 2.5], synthetic=True)
    again = read(log.to_csv("From a test, with a comma."))
    assert again.synthetic
    assert_array_equal([again.time_s, *again.columns.values()], [log.time_s, *log.columns.values()])


@pytest.mark.parametrize(
    ("name", "rows", "last_s"),
    [
        ("ab2_absorption_10C_18.4bar.csv", 266, 134.815),
        ("alkaline_polarization_lut.mat", 11, None),
        ("cascaded_tanks.csv", 1024, None),
        ("daisy_exchanger.dat", 4000, None),
        ("daisy_hair_dryer.dat", 1000, None),
        ("lani5_pct_isotherms.csv", 122, None),
        ("pem_480w_regd.csv", 1181, 1180),
        ("pem_480w_sinusoid.csv", 273, 272),
        ("pem_norce_current_sweep.csv", 32260, None),
        ("pem_polarization_lut.mat", 17, None),
        ("tclab_two_heater_steps.txt", 201, 600.573),
    ],
)
def test_the_measured_files_are_read_whole(reference: Path, name, rows, last_s):
    log = read_log(reference / "data/lab" / name, sheet="UIData(3)")
    assert len(log) == rows
    assert (
        log.time_s is None if last_s is None else log.time_s[-1] == pytest.approx(last_s, abs=1e-3)
    )
