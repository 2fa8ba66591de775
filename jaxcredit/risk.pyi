from risk import *  # noqa: F403
