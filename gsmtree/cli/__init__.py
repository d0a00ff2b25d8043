"""The command line: a thin skin on the front door.

In reading order:

- `_main`, `_parser`: running a command, and the flags of each.
- `_demo`, `_denoise`, `_noise`, `_fit`, `_sample`, `_score`, `_stats`, `_compare`, `_models`: one command each.
  Its `run` takes the parsed flags and returns the exit status.
- `_pages`, `_reference`: the parts of `denoise` that work page by page, and that give the PSNR.
- `_check`: the goodness-of-fit check of `fit` and `score`.
- `_paths`, `_inputs`, `_output`: which files are read and written, reading one, and printing.
- `_cache`, `_stopping`: keeping compiled programs between runs, and ending when asked to.
"""

from gsmtree.cli._main import main

__all__ = ["main"]
