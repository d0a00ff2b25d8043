"""The largest sizes of models and transforms.

A size is one number in a model file or a call, but it can cost hours inside a compiler that no signal interrupts. Each
limit lies well above the sizes that are of use. The constructors check them, so they hold for files and calls alike.
"""

MOST_ORIENTATIONS = 256
MOST_SHIFTS = 4096  # every shift of an image at six levels
LONGEST_BLOCK_SIDE = 48  # the time to place the grids grows as its sixth power
MOST_HALVINGS = 64  # no signal can be halved more often, so more levels or sizes than this are the same as this many

MOST_CASCADE_ENTRIES = 20  # a node's algebra is compiled entry by entry, so the program grows as the cube of this
MOST_KNOTS = 128  # each is compiled into every evaluation of a spline
MOST_PROCESS_ENTRIES = 512
LONGEST_COVARIANCE_SIDE = LONGEST_BLOCK_SIDE**2

MOST_STATES = 256  # of a hidden Markov tree
MOST_BLOCK_STATES = 1024  # of a block tree: each of its classes, scales, parent states and root states
MOST_COMPONENTS = 1024  # of a Gaussian mixture
WIDEST_WINDOW = 10_001
LARGEST_COUNT = 10**18  # of the coefficients that a threshold is chosen for
