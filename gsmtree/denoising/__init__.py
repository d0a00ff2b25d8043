"""The front door for noisy signals: `denoise` and `infer`.

The files, in reading order:

- `_denoise`: the two functions, and what their arguments mean.
- `_pipeline`: what they do. It checks the arguments, stacks the layers below, and warns.
- `_method`: the model, transform and solver that a call runs.
- `_posterior`: `Posterior`, which gives the results in the form of the user's array.
- `_estimate`: the interface of the layers, and the `Method` that they run.
- `_gaussian`: the innermost layer, which denoises a complete signal in Gaussian noise.
  `_components` decorrelates the channels for it, `_tiles` cuts up a large signal, and `_tile_solver` solves each part.
- `_second_stage`: what high effort adds to a tile. It runs `_repeats`, made of `_matching` and `_group_filter`.
- `_linearised`: a linear stand-in for that layer, for the error bars of `restore`.
- `_filled`, `_uneven`, `_stabilised`, `_sites` and `_set_aside`: the layers around that one, from the
  inside out. They deal with missing samples, noise that depends on place, noise that depends on
  brightness or is clipped, mosaics, and values that stand for no data.
- `_chosen_noise`: the noise that a call removes. `_layers` stacks the layers that it needs.
"""

from gsmtree.denoising._denoise import denoise, infer
from gsmtree.denoising._posterior import Posterior

__all__ = ["Posterior", "denoise", "infer"]
