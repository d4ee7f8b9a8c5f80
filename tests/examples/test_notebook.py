"""The notebook's code, cell by cell, but for the one that installs."""

import json

import matplotlib
import numpy as np
import pytest

from tests.examples.support import EXAMPLES


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_the_tour_shows_what_it_says():
    matplotlib.use("agg")
    cells = json.loads((EXAMPLES / "tour.ipynb").read_text(encoding="utf-8"))["cells"]
    install, *others = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    assert install.startswith("%pip install")
    names = {}
    for code in others:
        exec(code, names)
    assert names["solution"].wssr > 5
    assert (np.diff(names["curves"]["search"]) > 0).all()
    assert np.greater(*names["curves"].values()).all()
    (_, stale), (promised, delivered) = (np.mean(own, 0) for own in names["outcomes"].values())
    assert delivered > 0.85 * promised > 10 > stale
