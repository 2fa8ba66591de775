from calibrate import *  # noqa: F403
