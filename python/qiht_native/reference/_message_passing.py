"""The two courses of message passing: for operators that are white, and for those that are not."""

from typing import Any

import numpy as np

from .._result import Status
from ._exchange import Exchange, approach
from ._priors import Prior


def pass_messages(exchange: Exchange, prior: Prior) -> dict[str, Any]:
    """Run generalised vector approximate message passing: a stage passes on only what it adds."""
    options, (x, v) = exchange.options, exchange.from_prior
    prior.begin(v, exchange.ratio)
    errors = np.full(len(x), v * x.shape[1])
    while exchange.iterations < options.max_iter:
        damping = 1 if exchange.iterations < 5 else 0.8
        (r, v), (change, decided) = exchange.from_prior, exchange.step(damping)
        noisy = r + change * x.size / decided
        variance = v * max(x.size - decided, 1e-9 * decided) / decided
        new, spread, slope = prior.denoise(noisy, variance)
        uncertainty, size = slope * variance * x.size, np.sum(new**2)
        if exchange.blown_up(uncertainty + size):
            return exchange.fields(x, errors, Status.DIVERGED)
        moved, x, errors = np.sum((new - x) ** 2), new, spread
        kept = np.clip(slope, 1e-6, 0.95)
        added = (x - kept * noisy) / (1 - kept), max(variance * kept / (1 - kept), 1e-24)
        exchange.from_prior = approach(exchange.from_prior, added, damping)
        exchange.iterations += 1

        allowed = options.tol**2 * uncertainty + exchange.rounding**2 * size
        if exchange.trusts:
            # A large measurement is called corrupted only once the prior has slowed down.
            if moved <= allowed + 0.09 * uncertainty or exchange.iterations >= 20:
                exchange.consider_flips()
        elif options.tol > 0 and exchange.iterations >= 3 and moved <= allowed:
            return exchange.fields(x, errors, Status.TOLERANCE)
    return exchange.fields(x, errors, Status.MAX_ITER)


def anneal(exchange: Exchange, prior: Prior) -> dict[str, Any]:
    """Find the linear estimate, then alternate with the prior while the variance falls."""
    options, (best, first) = exchange.options, exchange.from_prior
    prior.begin(first, exchange.ratio)
    exchange.noise *= 1e-5 if exchange.learns_noise else 1
    linear, noise, freedom, variance, steps, best_step = best, 0.0, 0.0, 10 * first, 0, 0
    while True:
        r, (change, decided) = exchange.from_prior[0], exchange.step(1)
        noisy, waits = r + change, False
        if steps == 0:
            best = linear = noisy
            measured, least = decided, np.sum(change**2) / decided
            rising, noise = exchange.noise > 1.44 * noise, exchange.noise
            waits = exchange.iterations < 2 or (rising and exchange.iterations < 14)
            exchange.learns_noise &= waits
        else:  # Generalised cross-validation: the error on a measurement that was left out.
            left, variance = 1 - freedom / decided, 0.72 * variance
            if left > 0.05 and (error := np.sum(change**2) / (decided * left**2)) < least:
                least, best, best_step = error, noisy, steps
        if exchange.blown_up(np.sum(noisy**2)):
            return exchange.fields(best, np.full(len(r), first * r.shape[1]), Status.DIVERGED)
        exchange.iterations += 1
        if not waits:
            r, _, slope = prior.denoise(noisy, variance)
            exchange.from_prior, freedom = (r, min(0.72 * variance, first)), slope * r.size
            steps += 1
            best_step = steps if steps < 12 else best_step
        if (
            done := steps == 60 or steps > best_step + 12
        ) or exchange.iterations >= options.max_iter:
            break

    # What the prior fills in is kept only as far as it exceeds that error.
    fill, unmeasured = np.sum((best - linear) ** 2), max(r.size - measured, 1)
    kept = max(1 - 4 * least * unmeasured / fill, 0) if fill > 0 else 0
    measuring = measured * min(exchange.from_channel[1] * exchange.ratio, first)
    errors = np.full(len(r), (least * unmeasured + (1 - kept) ** 2 * fill + measuring) / len(r))
    status = Status.TOLERANCE if done else Status.MAX_ITER
    return exchange.fields(linear + kept * (best - linear), errors, status)
