"""The checks between rounds, with runs that are made to miss."""

import numpy as np
import pytest

from inspnest.evidence.sampling import RunTask
from inspnest.evidence.tasks import Outcome, Workspace, in_this_process
from inspnest.followup import analyse_data
from inspnest.products.report import report_file
from inspnest.sampler.bounds import Cube
from inspnest.sampler.draws import Batch, Run
from tests.simulated import BLACK_HOLES, at_snr, observe, settings, trigger

DATA = observe(sources=[at_snr(BLACK_HOLES, 18.0)], seed=1)


@pytest.fixture(scope="module")
def undisturbed():
    return analyse_data(trigger(), settings(), DATA)


def blind(should_miss):
    """Return an executor whose chosen runs have too few points to have met the peak."""

    def executor(plan):
        workspace = Workspace(plan)

        def run(task):
            outcome = workspace.run(task)
            if not (isinstance(task, RunTask) and should_miss(task)):
                return outcome
            whole, *rest = outcome
            poorest = np.argsort(np.where(whole.ln_l > -1e9, whole.ln_l, np.inf))[:30]
            few = (each[poorest] for each in (whole.points, whole.ln_ls, whole.extras, whole.marks))
            return Run((Batch(Cube(4), 30, 30),), *few, np.full(30, 30.0)), *rest

        return lambda tasks: [Outcome(run(task)) for task in tasks]

    return executor


@pytest.mark.parametrize("indices", [{0}, {0, 1}])
def test_a_missed_peak_is_recovered_and_reported(undisturbed, indices):
    result = analyse_data(
        trigger(), settings(), DATA, blind(lambda task: task.round == 0 and task.index in indices)
    )
    error = np.hypot(result["ln_bci_error"], undisturbed["ln_bci_error"])
    assert abs(result["ln_bci"] - undisturbed["ln_bci"]) < 4 * error < 0.6
    assert result["verdict"] == "coherent"
    if len(indices) == 1:  # two runs as rough as these cannot disagree, and the probes alone make up for them
        assert any("runs were added" in note for note in result["routine_warnings"])
        assert set(result["routine_warnings"]) <= set(result["warnings"])
        assert len(result["diagnostics"]["coherent"]["runs"]) > 2
        pages = [report_file(each, None).decode() for each in (undisturbed, result | {"warnings": []})]
        assert ["✓ with more runs" in page for page in pages] == [False, True]


def test_runs_that_never_agree_widen_the_error():
    result = analyse_data(trigger(), settings(), DATA, blind(lambda task: task.index == 0))
    assert result["ln_bsn_error"] > 1
    assert any("widened" in warning for warning in result["warnings"])
    assert "✕ no" in report_file(result | {"warnings": []}, None).decode()


def test_the_error_of_the_coherence_allows_for_the_shared_draws(undisturbed):
    errors = [undisturbed["ln_bsn_error"], *(each["ln_bsn_error"] for each in undisturbed["single"].values())]
    assert 0 < undisturbed["ln_bci_error"] < np.linalg.norm(errors) - 1e-9


def test_the_order_in_which_tasks_finish_changes_nothing(undisturbed):
    def backwards(plan):
        return lambda tasks: list(in_this_process(plan)(tasks[::-1]))[::-1]

    assert analyse_data(trigger(), settings(), DATA, backwards) | {"cost": 0} == undisturbed | {"cost": 0}
