import faulthandler
import os
import sys

import matplotlib
import pytest

matplotlib.use("agg")
os.environ["MPLBACKEND"] = "agg"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    """End the process, which fails the test, if it hangs. No test comes near this time."""
    faulthandler.dump_traceback_later(900, exit=True, file=sys.__stderr__)
    try:
        return (yield)
    finally:
        faulthandler.cancel_dump_traceback_later()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
