from pathlib import Path

import pytest

WORKFLOW = Path(__file__).parents[1] / ".github" / "workflows" / "ci.yml"


@pytest.mark.skipif(not WORKFLOW.exists(), reason="the source distribution has no workflow")
def test_the_workflow_fetches_the_whole_history_and_torch_without_cuda():
    steps = pytest.importorskip("yaml").safe_load(WORKFLOW.read_text())["jobs"]["checks"]["steps"]
    assert steps[0]["with"]["fetch-depth"] == 0
    assert steps[-1]["env"]["UV_TORCH_BACKEND"] == "cpu"
