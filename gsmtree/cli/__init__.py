"""The command line: a thin skin on the front door.

In reading order:

- `_main`, `_parser`: running a command, and the flags of each.
- `_demo`, `_denoise`, `_restore`, `_noise`, `_fit`, `_sample`, `_score`, `_stats`, `_compare`, `_models`: one command
  each. Its `run` takes the parsed flags and returns the exit status.
- `_batch`, `_pages`, `_reference`: what `denoise` and `restore` share: the work on each file and on each of its pages,
  and the PSNR.
- `_collection`: the inputs of the commands that take a collection.
- `_check`: the goodness-of-fit check of `fit` and `score`.
- `_paths`, `_inputs`, `_output`: which files are read and written, reading one, and printing.
- `_cache`, `_stopping`: keeping compiled programs between runs, and ending when asked to.
"""

from gsmtree.cli._main import main

__all__ = ["main"]
