"""Default options that the command line shares with the code behind it."""

DEFAULT_SCHEME = "face_value"
DEFAULT_INTERPOLATION = "flat_forward"
DEFAULT_PATHS = 100_000
# The values of Guha and Sbuelz, section 2.
DEFAULT_PAYOUT, DEFAULT_BARRIER = 0.06, 0.6
