"""The courses of message passing: one for operators that are white, and two for the others.

A course is a generator, so that the signals of a team can go in step. It yields what the prior is
to denoise, is sent the estimate with its variances and its slope, and returns the fields.
"""

from collections.abc import Generator
from typing import Any

import numpy as np

from .._result import Status
from .._support.checks import Array
from .._support.parts import join_parts, split_parts
from ._exchange import Exchange, approach
from ._priors import Prior

Course = Generator[tuple[Array, float, float], tuple[Array, Array, float], dict[str, Any]]


def run_team(courses: list[Course], prior: Prior) -> list[dict[str, Any]]:
    """Run the courses. One that has ended still gives the others its last evidence."""
    asked, ended = [next(course) for course in courses], dict[int, dict[str, Any]]()
    while len(ended) < len(courses):
        noisy, variances, prior.inflations = (
            np.array(values) for values in zip(*asked, strict=True)
        )
        answers = prior.denoise(noisy, variances)
        for i in sorted(set(range(len(courses))) - set(ended)):
            try:
                asked[i] = courses[i].send((answers[0][i], answers[1][i], answers[2][i]))
            except StopIteration as end:
                ended[i] = end.value
                if end.value["status"] == Status.DIVERGED:
                    asked[i] = np.zeros_like(noisy[i]), 1e12, 1
    return [ended[i] for i in range(len(courses))]


def pass_messages(exchange: Exchange) -> Course:
    """Run generalised vector approximate message passing: a stage passes on only what it adds."""
    options, (x, v) = exchange.options, exchange.from_prior
    errors, damping = np.full(len(x), v * x.shape[1]), 1.0
    while exchange.iterations < options.max_iter:
        damping = min(damping, 1 if exchange.iterations < 5 else 0.8)
        (r, v), (change, decided) = exchange.from_prior, exchange.step(damping)
        if len(exchange.spectrum.dominant):  # It is measured in full, so the step would overshoot.
            direction = join_parts(exchange.spectrum.dominant)
            along = np.vdot(direction, join_parts(change)) * direction
            change = change - (1 - decided / x.size) * split_parts(along)[:, : x.shape[1]]
        noisy = r + change * x.size / decided
        variance = v * max(x.size - decided, 1e-9 * decided) / decided
        # A step that is clearly longer than the variances foretell is the start of an oscillation.
        if (excess := np.sum(change**2) / (1.3 * v * decided)) > 1 and exchange.iterations > 0:
            variance, damping = variance * min(excess, 2), max(0.7 * damping, 0.4)
        new, spread, slope = yield noisy, variance, 1
        uncertainty, size = slope * variance * x.size, np.sum(new**2)
        if exchange.blown_up(uncertainty + size):
            return exchange.fields(x, errors, Status.DIVERGED)
        moved, x, errors = np.sum((new - x) ** 2), new, spread
        kept = np.clip(slope, 1e-6, 0.95)
        added = (x - kept * noisy) / (1 - kept), max(variance * kept / (1 - kept), 1e-24)
        exchange.from_prior = approach(exchange.from_prior, added, damping)
        exchange.iterations += 1

        allowed = options.tol * options.tol * uncertainty + exchange.rounding**2 * size
        if exchange.trusts:
            # A large measurement is called corrupted only once the prior has slowed down.
            if moved <= allowed + 0.09 * uncertainty or exchange.iterations >= 20:
                exchange.consider_flips()
        elif options.tol > 0 and exchange.iterations >= 3 and moved <= allowed:
            return exchange.fields(x, errors, Status.TOLERANCE)
    return exchange.fields(x, errors, Status.MAX_ITER)


def anneal(exchange: Exchange) -> Course:
    """Find the linear estimate, then alternate with the prior while the variance falls."""
    options, (best, first) = exchange.options, exchange.from_prior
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
        clean, _, slope = yield noisy, variance, 1
        if exchange.blown_up(np.sum(noisy**2)):
            return exchange.fields(best, np.full(len(r), first * r.shape[1]), Status.DIVERGED)
        exchange.iterations += 1
        if not waits:
            exchange.from_prior, freedom = (clean, min(0.72 * variance, first)), slope * r.size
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


def alternate(exchange: Exchange) -> Course:
    """Anneal with a prior for samples, which is trusted to fill in what was not measured."""
    options, (x, first) = exchange.options, exchange.from_prior
    exchange.noise *= 1e-5 if exchange.learns_noise else 1
    channel = exchange.channel
    widths = np.minimum(channel.upper - channel.lower, 2 * np.sqrt(channel.power))[channel.seen]
    distortion = np.sum(widths**2) / (12 * max(widths.size, 1))
    # At first the prior is to remove even the peaks of a signal, where gaps would pass for detail.
    variance, freedom, error, status = 30 * first, 0.0, first * x.size, Status.MAX_ITER
    while status == Status.MAX_ITER and exchange.iterations < options.max_iter:
        (r, v), (change, decided) = exchange.from_prior, exchange.step(1)
        noise = exchange.from_channel[1] * exchange.ratio
        slack = (1 + noise / v) * max(widths.size, 1) / channel.gains.size
        left = 1 - freedom / (decided * slack)
        if exchange.iterations > 0 and slack < 2 and left > 0.2:  # Generalised cross-validation.
            missed = np.sum(change**2) * slack / (decided * left**2)
            unmeasured = max(x.size - decided * slack, 0)
            error = min(error, missed * unmeasured + max(noise * freedom, 0.1 * missed * x.size))
        inflation = max(variance / ((exchange.noise + distortion) * exchange.ratio), 1)
        clean, _, slope = yield r + change, variance, inflation
        if exchange.blown_up(np.sum((r + change) ** 2) + np.sum(clean**2)):
            return exchange.fields(x, np.full(len(x), error / len(x)), Status.DIVERGED)
        moved, x = np.sum((r + change - x) ** 2), r + change
        exchange.iterations, exchange.jumps = exchange.iterations + 1, True
        variance, freedom = 0.8 * variance, slope * x.size
        exchange.from_prior = clean, (v := min(variance, first))
        settled = v * x.size < error and moved <= options.tol * options.tol * error / 4
        if options.tol > 0 and (settled or v < 1e-8 * first):
            status = Status.TOLERANCE
    return exchange.fields(x, np.full(len(x), error / len(x)), status)
