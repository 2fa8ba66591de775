"""Default options that the command line shares with the code behind it."""

SCHEME = "face_value"
INTERPOLATION = "flat_forward"
SMOOTHNESS = 1.0
TOLERANCE = 1e-10
"""A fit has converged when a Gauss-Newton step would gain less than this share of 1 + loss."""
CUSTOM = "custom"
"""The name, in a credit table, of a user's own scheme or model."""
PATHS = 100_000
# The values of Guha and Sbuelz, section 2.
PAYOUT, BARRIER = 0.06, 0.6
OPTION_VOL, OPTION_REVERSION = 0.01, 0.03
"""Of the short rate, for calls and puts."""
SPREAD_UNIT = 0.01
"""Issuers are pooled, and intervals are symmetric, in asinh(spread / this)."""

BASIS_POINT = 1e-4
RECOVERY_POINT = VOLATILITY_POINT = 0.01
"""The moves for which Greeks are given."""
