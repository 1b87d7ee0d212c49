"""The code of the README, the manual and the docstrings runs, and prints what they show."""

import doctest
import re

import pytest

import skmeb
import skmeb.plot
import skmeb.svm
from tests.support.datasets import CHECKOUT

README, DOCS = CHECKOUT / "README.md", CHECKOUT / "docs"
BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [README, *sorted(DOCS.glob("*.md"))]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (skmeb, skmeb.plot, skmeb.svm)
    for name in module.__all__
}


@pytest.fixture(autouse=True)
def scratch_folder_and_no_windows(tmp_path, monkeypatch, no_windows):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def scheduler_address(monkeypatch):
    with pytest.importorskip("distributed").LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        monkeypatch.setenv("SCHEDULER_ADDRESS", cluster.scheduler_address)
        yield


def assert_session_matches(text, name, names):
    session, report = doctest.DocTestParser().get_doctest(text, {}, name, name, 0), []
    session.globs = names
    result = doctest.DocTestRunner(verbose=False).run(session, out=report.append, clear_globs=False)
    assert result.attempted
    assert not result.failed, "".join(report)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_code_of_a_page_runs_in_order(page, request):
    text, names = page.read_text("utf-8"), {}
    if "SCHEDULER_ADDRESS" in text:
        request.getfixturevalue("scheduler_address")
    if "import skmeb.onnx" in text:
        pytest.importorskip("skl2onnx")
    for language, code in BLOCK.findall(text):
        if language == "pycon":
            assert_session_matches(code, page.name, names)
        else:
            exec(compile(code, page.name, "exec"), names)


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in PUBLIC[name].__doc__])
def test_docstring_example_prints_what_it_shows(name):
    assert_session_matches(PUBLIC[name].__doc__, name, {})


def test_api_reference_lists_exactly_the_public_names():
    listed = re.findall(r"^\.\. auto\w+:: (\S+)$", (DOCS / "api.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(PUBLIC)


def test_links_of_the_readme_lead_to_files():
    targets = re.findall(r"\]\(([^)#]+)", README.read_text("utf-8"))
    assert targets
    assert [target for target in targets if not (CHECKOUT / target).is_file()] == []
