import os
from pathlib import Path

import pytest
from backends import open_backend, opencl_device
from hypothesis import settings

import oatbench as ob

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_report_header():
    return f"testing on {(device := opencl_device())}, {device.driver}"


ACCELERATED = ["opencl", "opencl-as-gpu", pytest.param("cuda", marks=pytest.mark.cuda)]


@pytest.fixture(params=["numpy", *ACCELERATED])
def backend(request):
    return ob.get_backend("cuda") if request.param == "cuda" else open_backend(request.param)


@pytest.fixture(params=ACCELERATED)
def accelerated(request):
    return ob.get_backend("cuda") if request.param == "cuda" else open_backend(request.param)


@pytest.fixture(params=["fast", "paper"])
def kernel(request):
    return request.param


@pytest.fixture(scope="session")
def public_data():
    if not (folder := os.environ.get("OATBENCH_TEST_DATA")):
        pytest.skip("OATBENCH_TEST_DATA does not name the folder of public scans")
    return Path(folder).resolve()


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
