"""The definitions, written for clarity alone. `chains` is a list of (draw, parameter) arrays."""

import numpy as np

WEIGHTS = {
    "bartlett": lambda u: max(1 - u, 0),
    "tukey": lambda u: (1 + np.cos(np.pi * u)) / 2 * (u < 1),
    "parzen": lambda u: 1 - 6 * u**2 + 6 * u**3 if u <= 0.5 else 2 * max(1 - u, 0) ** 3,
    "qs": lambda u: 3 * (np.sinc(1.2 * u) - np.cos(1.2 * np.pi * u)) / (1.2 * np.pi * u) ** 2,
}


def centred(chains):
    mean = np.concatenate(chains).mean(0)
    return [chain - mean for chain in chains], sum(map(len, chains))


def gamma(chains, lag):
    chains, total = centred(chains)
    return sum(c[: max(len(c) - lag, 0)].T @ c[lag:] for c in chains) / total


def sigma(chains, method, b):
    if b == 1:
        return np.atleast_2d(np.cov(np.concatenate(chains).T))
    if method in WEIGHTS:
        lags = range(1, max(map(len, chains)))
        half = sum(WEIGHTS[method](k / b) * gamma(chains, k) for k in lags)
        return gamma(chains, 0) + half + half.T
    chains, total = centred(chains)
    step = {"bm": b, "obm": 1}[method]
    means = np.array([c[t : t + b].mean(0) for c in chains for t in range(0, len(c) - b + 1, step)])
    return b * means.T @ means / (len(means) - 1 if method == "bm" else total)


def initseq(chains):
    """None if the sums never become positive definite."""
    total, best = -gamma(chains, 0), None
    for i in range(max(map(len, chains)) // 2):
        pair = gamma(chains, 2 * i) + gamma(chains, 2 * i + 1)
        total = total + pair + pair.T
        definite = np.linalg.eigvalsh(total).min() > 1e-9
        if best is not None and not (definite and np.linalg.det(total) > np.linalg.det(best)):
            break
        best = total if definite else None
    return best


def subsampling(chains, q, b):
    windows = [c[t : t + b] for c in chains for t in range(len(c) - b + 1)]
    found = np.quantile(windows, q, axis=1, method="inverted_cdf")
    return np.sqrt(b * found.var(0, ddof=1) / len(found))
