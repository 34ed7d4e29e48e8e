"""Joins the user's Ray cluster, or starts a private one for the length of a solve."""

from __future__ import annotations

import importlib.util
import logging
import os
import secrets
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..errors import EngineError

# Ray's processes inherit these.
_PRIVATE_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on every system: use loopback, and look up no route
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "RAY_worker_niceness": "0",  # at Ray's own 15, any other job on the machine starves the solve
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
# With no accelerators declared, Ray does not ask a cloud's metadata server which TPU it has.
PRIVATE_NODE: dict[str, Any] = {
    "num_gpus": 0,
    "resources": {"TPU": 0},
    "include_dashboard": False,
    "object_store_memory": 2**28,
}
_TOKEN = secrets.token_hex(32)
_QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
_ONE_AT_A_TIME = threading.Lock()  # a process has one Ray, and the solve that starts it ends it


def require_ray() -> None:
    if importlib.util.find_spec("ray") is None:
        raise EngineError("workers above 1 need Ray: install the extra, pyomo-conicoa[ray]")


@contextmanager
def private_settings() -> Iterator[None]:
    """Nodes that start in this context listen on loopback alone, and contact no one.

    Even with no dashboard and no usage reports, Ray starts a server that queries the metadata
    addresses of three clouds, and it has no switch for that. So the server is not started.
    """
    token = os.environ.get("RAY_AUTH_TOKEN", _TOKEN)  # or Ray would write one to the user's home
    with ExitStack() as undo:
        for name, value in {**_PRIVATE_ENVIRONMENT, "RAY_AUTH_TOKEN": token}.items():
            _set_variable(undo, name, value)
        from ray._private import node, ray_constants

        if not (
            hasattr(ray_constants, "ENABLE_RAY_CLUSTER") and hasattr(node.Node, "start_api_server")
        ):
            raise EngineError(
                "this version of Ray cannot be kept to loopback; start a cluster with ray.init()"
            )
        _set_attribute(undo, ray_constants, "ENABLE_RAY_CLUSTER", False)
        # The monitors are of no use here, and each takes a while to start.
        for starter in "start_api_server", "start_monitor", "start_log_monitor":
            if hasattr(node.Node, starter):
                _set_attribute(undo, node.Node, starter, lambda *_, **__: None)
        yield


def _set_variable(undo: ExitStack, name: str, value: str) -> None:
    """Ray's processes can only inherit it, so it is set here until they have started."""
    if name in os.environ:
        undo.callback(os.environ.__setitem__, name, os.environ[name])
    else:
        undo.callback(os.environ.pop, name, None)
    os.environ[name] = value


def _set_attribute(undo: ExitStack, owner: Any, name: str, value: Any) -> None:
    undo.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


@contextmanager
def connected(workers: int) -> Iterator[str]:
    """Yields what was joined, for the log."""
    import ray

    with _ONE_AT_A_TIME:
        if ray.is_initialized():
            yield "the Ray cluster that is already initialised"
            return
        address = os.environ.get("RAY_ADDRESS", "local")
        try:
            if address == "local":
                with private_settings():
                    # Ray starts a process ahead for each CPU, and the hub takes one of them.
                    ray.init("local", num_cpus=workers + 1, **PRIVATE_NODE, **_QUIET)
            else:
                ray.init(address, **_QUIET)
            yield "a local Ray" if address == "local" else f"the Ray cluster at {address}"
        finally:
            ray.shutdown()
