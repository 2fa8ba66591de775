"""Print `affine_simulated.csv`: an 8% annual bond of five years, by Euler's scheme in NumPy."""

import numpy as np

FACTORS = [0.3, 0.8], [0.05, 0.04], [0.1, 0.2], [0.03, 0.06]


def simulate(step, state, rate, hazard, recoveries):
    """Return the bond's payoffs on Euler paths with drawn default times, for each named case."""
    rng, paths, dt = np.random.default_rng(0), 200_000, 1 / 100
    x = np.tile(np.array(state, dtype=float)[:, None], paths)
    clock, discount = rng.exponential(size=paths), np.ones(paths)
    share, at_default = np.zeros((len(recoveries), paths)), np.zeros((len(recoveries), paths))
    alive_flows, when_due, listed = np.zeros(paths), np.zeros_like(share), np.zeros(paths)
    for k in range(1, 501):
        moved = step(x, dt, rng)
        middle, x = (x + moved) / 2, moved
        before, clock = clock, np.where(clock > 0, clock - hazard(middle) * dt, clock)
        now = np.flatnonzero((before > 0) & (clock <= 0))
        share[:, now] = [recovery(middle[:, now]) for recovery in recoveries]
        at_default[:, now] = 100 * share[:, now] * (discount * np.exp(-rate(middle) * dt / 2))[now]
        discount = discount * np.exp(-rate(middle) * dt)
        if k % 100 == 0:
            flow = discount * (8 + 100 * (k == 500))
            alive_flows, when_due = alive_flows + flow * (clock > 0), when_due + flow * share
        if k in (150, 400, 500):
            listed = np.where(listed > 0, listed, 100 * discount * share[0])
    return alive_flows + at_default, alive_flows + when_due, alive_flows + listed


def with_jumps():
    kappa, theta, sigma, initial = (np.array(values)[:, None] for values in FACTORS)

    def step(x, dt, rng):
        x = (
            x
            + kappa * (theta - x) * dt
            + sigma * np.sqrt(np.maximum(x, 0) * dt) * rng.normal(size=x.shape)
        )
        jumps = np.flatnonzero(rng.random(x.shape[1]) < 0.4 * dt)
        x[1, jumps] += rng.exponential(0.15, jumps.size)
        return x

    def hazard(x):
        return x[1] + 0.5 * x[0]

    laws = [lambda x: np.exp(-0.5 - 4 * x[0] - x[1]), lambda x: (0.5 / (0.5 + hazard(x))) ** 2]
    face, treasury, listed = simulate(step, initial[:, 0], lambda x: x[0], hazard, laws)
    return {
        "jump_affine": face[0],
        "jump_gamma": face[1],
        "jump_treasury": treasury[0],
        "jump_listed_times": listed,
    }


def with_three_factors():
    mixing = np.linalg.cholesky([[1, 0.5, -0.6], [0.5, 1, 0], [-0.6, 0, 1]]) * np.array(
        [[0.03], [0.02], [0.1]]
    )

    def step(x, dt, rng):
        drift = np.array([0.6 * (x[1] - x[0]), 0.2 * (0.08 - x[1]), 0.4 * (0.5 - x[2])])
        return x + drift * dt + mixing @ rng.normal(size=x.shape) * np.sqrt(dt)

    def hazard(x):
        return 0.05 + np.array([-0.2, 0.3, 0.2]) @ x

    face, _, _ = simulate(
        step, [0.02, 0.05, 0.3], lambda x: x[0], hazard, [lambda x: 0.2 + 0.3 * np.exp(-hazard(x))]
    )
    return {"three_factor": face[0]}


if __name__ == "__main__":
    print("case,mean,std_error")
    for case, payoffs in (with_jumps() | with_three_factors()).items():
        print(case, payoffs.mean(), payoffs.std() / np.sqrt(payoffs.size), sep=",")
