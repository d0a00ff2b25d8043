import pytest


def quick_then_long(cases, quick):
    """Parameters of which only the first few run in `make test`. Each case compiles programs of its own."""
    values = [case if isinstance(case, tuple) else (case,) for case in cases]
    return [pytest.param(*value, marks=() if k < quick else pytest.mark.long) for k, value in enumerate(values)]
