"""Fills Numba's cache before the tests start."""

import importlib
import pkgutil

from p1ac_ros.support.jit import compile_kernels

for name in ("solvers", "robust", "localization", "mapping", "simulation"):
    package = importlib.import_module(f"p1ac_ros.{name}")
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
compile_kernels()
