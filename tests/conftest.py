import os
from pathlib import Path

import pytest
from backends import open_backend, opencl_device
from hypothesis import settings
from standin import controls, empty_pools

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


@pytest.fixture
def standin():
    """The controls of the stand-in for CUDA's driver. Afterwards nothing may be left on its devices."""
    if not ob.get_backend("cuda").devices[0].emulated:
        pytest.skip("needs the stand-in driver's controls")
    library = controls()
    empty_pools()
    yield library
    library.standin_set_free_memory(0, 2**30)
    library.standin_set_root_error(1)
    empty_pools()
    assert [library.standin_memory_in_use(device) for device in range(3)] == [0, 0, 0]
    assert library.standin_textures_in_use() == 0
