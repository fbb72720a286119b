"""A real Dask cluster on loopback."""

import logging
import os

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import directplug as dp
from tests.driver.support import SQUARE, bumpy, hang, ticket, tickets, wait_until
from tests.every_method import distinct


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False, timeout=120) as client,
    ):
        yield client


def direct(fun, maxfev=10, **options):
    return dp.minimize(fun, SQUARE, "direct", maxfev=maxfev, **options)


def test_a_worker_killed_in_mid_run_costs_only_its_own_evaluation(client, tmp_path, path):
    def fun(x):
        number = ticket(tmp_path)
        if number == 3:
            (tmp_path / f"victim-{os.getpid()}").touch()
            hang()
        if number == 4:
            wait_until(lambda: any(tmp_path.glob("victim-*")))
        return bumpy(x)

    def kill_the_victim(x):
        for mark in tmp_path.glob("victim-*"):
            if not killed and tickets(tmp_path) > 5:
                killed.append(psutil.Process(int(mark.name.split("-")[1])).kill())

    killed = []
    with pytest.warns(UserWarning, match="worker died"):
        result = direct(fun, workers=client, callback=kill_the_victim, journal=path)
    assert result.nfev == dp.load(path).nfev == tickets(tmp_path) == 10
    assert np.isnan(result.history.f).sum() == len(result.failures) == 1
    assert result.success and distinct(result.history.x)


@pytest.mark.parametrize("as_executor", [False, True])
def test_all_workers_are_used(client, tmp_path, as_executor):
    def fun(x):
        ticket(tmp_path)
        wait_until(lambda: tickets(tmp_path) >= 2)
        return os.getpid()

    client.wait_for_workers(2, timeout=120)
    result = direct(fun, workers=client.get_executor() if as_executor else client)
    assert len(set(result.history.f)) == 2 and result.nfev == 10


def test_an_exception_is_raised_or_skipped(client):
    with pytest.raises(IndexError):
        direct(lambda x: x[5], workers=client)
    assert len(direct(lambda x: x[5], 3, workers=client, on_error="skip").failures) == 3


def test_the_time_limit_holds_on_a_worker(client):
    result = direct(lambda x: hang(), 1, workers=client, eval_timeout=0.1)
    assert result.failures == [(0, "Timed out: eval_timeout is 0.1 s.")]
