"""Real files, unchanged. The expected readings come from their first and last lines."""

import pytest

from edge_estimator.ingest.files.load import read_files
from tests.ingest.station import at, site
from tests.support.shared import shared

WATER = {"quantity": "water_content"}
FILES = {
    "soil/CRNH0203-2013-CO_Dinosaur_2_E.txt": (
        {**WATER, "column": "SOIL_MOISTURE_100"},
        [("2013-01-01 01:00", 0.224), ("2014-01-01 00:00", 0.222)],
    ),
    "soil/CRNH0203-2021-NM_Socorro_20_N.txt": (
        {**WATER, "column": "SOIL_MOISTURE_10"},
        [("2021-01-01 01:00", 0.086), ("2022-01-01 00:00", 0.052)],
    ),
    "soil/forcing_data_Bushland_raw.csv": (
        {**WATER, "column": "Moisture -4in"},
        [("2020-10-01 00:00", 0.203), ("2021-09-30 23:00", 0.175)],
    ),
    "soil/forcing_data_Fort_Assiniboine_raw.csv": (
        {**WATER, "column": "Percent -2in"},
        [("2013-03-15 00:00", 0.408), ("2013-09-30 23:00", 0.172)],
    ),
    "soil/soilmoisture.csv": (
        {**WATER, "column": "Slate_SM_170", "unit": "%"},
        [("2017-04-05 14:30", 0.1764), ("2017-12-05 00:00", 0.1302)],
    ),
    "soil/precip_radiation.csv": (
        {"column": "Rad"},
        [("2017-04-05 00:50", 0.81), ("2017-11-30 23:50", 0.81)],
    ),
    "loggers/CR300_RCSM2_avg_July2021.dat": (
        {**WATER, "column": "VWC_5cm"},
        [("2021-05-01 14:30", 0.468), ("2021-07-06 11:00", 0.095)],
    ),
    "loggers/CM1SM_July2021.csv": (
        {**WATER, "column": "10 cm"},
        [("2020-11-23 17:30:01", 0.3072), ("2021-07-06 14:30:01", 0.1862)],
    ),
    "loggers/home_assistant_history.csv": (
        {"column": "sensor.washing_machine_power"},
        [("2025-09-17 16:00", 0.321), ("2025-09-17 19:29:57.199", 0.308)],
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_public_file_reads_as_it_is(name):
    sensor, ends = FILES[name]
    with read_files(site({"a": sensor}), [shared(f"data/{name}")]) as loaded:
        first, *_, last = loaded.readings
    assert [first, last] == [("a", at(time), value) for time, value in ends]
    assert set(loaded.skipped.counts) <= {"missing values"}
