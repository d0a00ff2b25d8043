"""Models in which a Markov process of discrete states runs down a tree, so that inference is exact.

In reading order:

- `_states`: what the sum-product engine asks of a model (`DiscreteStates`, with its `Emission` and `Wiring`).
- `_markov`: the states of a hidden Markov tree, whatever they emit.
- `_hidden_markov`: the hidden Markov tree, with one Gaussian for each state.
- `_mixture_tree`: the same tree with any pointwise priors for its states, each given by its log-density alone.
- `_tabulated`: the emission of those states, from tables.
- `_untabulated`: the same without tables, for JAX to trace.
- `_block_tree`: the block tree, which is the default denoiser for images, with its M-step.
- `_block_parameters`: its parameters' shapes, and draws from them.
- `_block_grids`: the block tree's forest over grids of blocks.
- `_block_filters`: its parameters in the form that inference uses and that tuning moves.
- `_block_emission`: the likelihoods and posterior moments of its leaves, where nearly all of its time goes.
- `_block_start`: the parameters that its fit starts from.
"""

__all__: list[str] = []
