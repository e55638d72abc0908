"""Long runs on a loopback Dask cluster of two worker processes."""

import joblib
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin

import cvlib
from cvlib import paper


def study():
    experiment = paper.replicate(paper.simulation(2), V=30, densities="estimated", rng=7)
    return [experiment.errors, experiment.estimates(1), experiment.estimates(2)]


def long_estimate():
    estimate = cvlib.error_rate(paper.simulation(2), method="posterior", n=8e6, rng=7)
    return [estimate.value, estimate.standard_error, estimate.n]


class Witness(SchedulerPlugin):
    """Records where each batch of chunks finished, and can kill a worker that still has some."""

    def __init__(self, scheduler, kill):
        self.scheduler, self.kill = scheduler, kill
        self.finished_on, self.lost = [], []

    def transition(self, key, start, finish, *args, worker=None, **kwargs):
        if (start, finish) != ("processing", "memory"):
            return
        self.finished_on.append(worker)
        if self.kill and not self.lost and len(self.finished_on) >= 3:
            state = self.scheduler.workers[worker]
            if state.processing:
                self.lost = [task.key for task in state.processing]
                psutil.Process(state.pid).kill()


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module", params=[study, long_estimate])
def job(request):
    with joblib.parallel_config(n_jobs=1):
        return request.param, request.param()


@pytest.mark.long
@pytest.mark.parametrize("kill", [False, True], ids=["both workers", "one killed midway"])
def test_a_cluster_against_the_serial_run(client, job, kill):
    run, serial = job
    client.wait_for_workers(2, timeout=120)
    client.run(exec, "import cvlib.paper")  # or one worker may do it all while the other starts
    scheduler = client.cluster.scheduler
    scheduler.add_plugin(witness := Witness(scheduler, kill), name="witness")
    try:
        with joblib.parallel_config(backend="dask"):
            np.testing.assert_array_equal(run(), serial)
    finally:
        scheduler.remove_plugin("witness")
    assert len(set(witness.finished_on)) >= 2
    assert bool(witness.lost) == kill
