"""The `effort` of `denoise` and `infer`."""

import numpy as np
import pytest

import gsmtree as gt


def test_an_unknown_effort_is_refused_with_the_nearest_name():
    with pytest.raises(ValueError, match=r"effort must be one of .* got 'hihg'; did you mean 'high'"):
        gt.denoise(np.zeros(64), 1.0, effort="hihg")
    with pytest.raises(TypeError, match=r"effort must be one of .* got 2"):
        gt.infer(np.zeros(64), 1.0, effort=2)
