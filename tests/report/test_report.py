"""Rendering, from the run that the repository holds and from one that version 0.1 wrote."""

import json
import shutil

import pytest
from helpers import ROOT, error, ok, run, small_scan

import oatbench as ob
from oatbench.geometry.surface import sphere_through
from oatbench.report.verdicts import verdicts
from oatbench.studies import plain_fbp
from oatbench.studies.store import Run
from oatbench.studies.workloads import spread_subset


@pytest.fixture
def copy(here):
    shutil.copytree(ROOT / "reports/results", here / "run/results")
    return here / "run"


@pytest.fixture
def earlier(here):
    """Without its pictures. Tests of the verdicts use it, so that they do not depend on how a new run comes out."""
    shutil.copytree(ROOT / "tests/stored/run-v1-figures", here / "earlier")
    return here / "earlier"


def rewrite(folder, pattern, change):
    for path in (folder / "results").glob(f"{pattern}.json"):
        case = json.loads(path.read_text())
        change(case)
        path.write_text(json.dumps(case))


def judged(folder):
    return {claim: verdict for claim, verdict, _ in verdicts(Run(folder))}


@pytest.mark.parametrize(
    ("claim", "case", "figure", "key"),
    [
        ("Single precision costs no accuracy", "fbp-64x45", "slice_rmse", "device"),
        ("Time is linear in the data", "time-opencl-fast-fbp", "64x90", "seconds"),
        ("Modelling the SIR costs time", "time-opencl-paper-sph", "64x45", "seconds"),
    ],
)
def test_a_claim_falls_with_one_figure_against_it(earlier, claim, case, figure, key):
    def triple(result):
        result["values"][figure][key] *= 3

    assert judged(earlier)[claim] == "holds"
    rewrite(earlier, case, triple)
    assert judged(earlier)[claim] == "does not hold"


def test_verdicts_follow_the_results(earlier):
    assert (
        judged(earlier)["PLS beats FBP"] == "holds"
        and judged(earlier)["A GPU makes FBP 1000× faster"] == "not testable here"
    )
    rewrite(earlier, "pls-int-64x90", lambda case: case["values"].update(rmse=1))
    rewrite(earlier, "*", lambda case: case["machine"].update(kind="gpu"))
    (earlier / "results/time-operations.json").unlink()
    now = judged(earlier)
    assert (
        now["PLS beats FBP"]
        == now["RMSE falls with more data"]
        == now["A GPU makes FBP 1000× faster"]
        == "does not hold"
    )
    assert now["Modelling the SIR costs time"] == "not run"


def test_the_times_of_an_earlier_version_are_still_reported(earlier):
    for path in (earlier / "results").glob("[fp]*.json"):  # FBP and PLS, which need their pictures
        path.unlink()
    ok(["report", earlier])
    page = (earlier / "README.md").read_text()
    assert "| FBP | 1.44 s |" in page and "| 160×160×128 | fourier |" in page


@pytest.mark.long
def test_two_machines_stand_side_by_side_and_their_text_stays_text(copy, here):
    rewrite(copy, "*", lambda case: case["machine"].update(device="<script>a|b*</script>"))
    ok(["report", ROOT / "reports", copy, "-o", "both"])
    page, markdown = (here / "both/index.html").read_text(), (here / "both/README.md").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page and r"\<script\>a\|b\*" in markdown
    assert (
        "run 2: OpenCL on CPU, fast" in page
        and page.count("<figure>") == len(list((here / "both/figures").iterdir())) == 12
    )
    assert 'src="data:' in page and "http" not in page.replace("base64", "").split("<img")[0]


def test_refusals(copy, here):
    (here / "README.md").write_text("mine")
    assert "no oatbench report" in run("report run -o .").err and (here / "README.md").read_text() == "mine"
    assert "holds no results" in run("report nowhere").err
    assert "holds a paper run" in run("reproduce --scale quick -o run").err
    rewrite(copy, "agreement", lambda case: case.update(version=2))
    assert "upgrade" in run("report run").err


def test_result_version_1_opens():
    stored = Run(ROOT / "tests/stored/run-v1")
    assert stored.scale == "paper" and stored.values("vessels-quarter-fbp")["rmse"] == pytest.approx(0.02537, abs=1e-5)
    assert stored.plane("vessels-quarter-fbp", "mip").shape == (105, 220)


@pytest.mark.parametrize("name", ["32x45", "128x90", "quarter"])
def test_timing_subsets_are_distinct_and_never_flat(name):
    data = ob.preset(name)
    for count in range(6, 200, 2):
        chosen = spread_subset(data, count)
        assert len(set(chosen)) == count and sphere_through(data.acquisition.detectors.positions[chosen])


def test_the_plain_c_loop_is_the_papers_fbp():
    if not plain_fbp.library():
        pytest.skip("there is no C compiler with OpenMP")
    problem = small_scan()[:3]
    assert error(plain_fbp.plain_fbp(*problem), ob.fbp(*problem, "numpy", "paper")) < 1e-3


def test_a_benchmark_without_a_gpu_says_so(here):
    if ob.get_backend().devices[0].kind != "gpu":
        assert "no GPU was found" in run("benchmark").err
    assert "holds no results" in run("benchmark --backend opencl --beside nowhere").err
