"""The Netlib problems of the apex method's paper."""

import csv

import fastellipsoid as fe

# The relative errors in Sokolinsky and Sokolinskaya (2023).
PAPER = {
    "adlittle": 9.7e-4,
    "afiro": 8.6e-9,
    "blend": 3.2e-5,
    "fit1d": 8.8e-7,
    "kb2": 3.5e-2,
    "recipe": 2.2e-5,
    "sc50a": 1.1e-4,
    "sc50b": 1.3e-4,
    "sc105": 7.0e-3,
    "share2b": 2.4e-5,
}


def read_netlib(data, name):
    """A program and its published optimum."""
    file = f"netlib/{name}.mps"
    with (data / "expected.csv").open() as table:
        (value,) = (row["value"] for row in csv.DictReader(table) if row["file"] == file)
    return fe.read_mps(data / file), float(value)
