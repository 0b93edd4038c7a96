"""Adding tones in rounds: all the peaks that cannot be artefacts of stronger ones join at once."""

import math

import numpy as np

from .._problem.doubt import Doubt
from ._tone_fit import RESOLVED_BINS, Fit
from ._tone_pruning import drop_weak
from ._tone_residual import LineResidual
from ._tone_search import ROUGH_FIT, Search
from ._tone_spectrum import Peak
from ._tone_threshold import keep_threshold, trial_threshold


class Pursuit:
    """One pass of it."""

    def __init__(self, search: Search) -> None:
        self._search, self._options, self._samples = search, search.options, search.samples
        self._detector, self._residual = search.detector, LineResidual(search)

    def run(self, fit: Fit) -> Fit:
        """End with a survey of the fit."""
        fit, options = self._grown(fit), self._options
        full = options.count is None and options.most <= len(fit.tones) < self._search.room
        if full and self._detector.candidates(keep_threshold(options), False):
            self._search.doubt = Doubt.TOO_MANY_TONES
            return self._exchanged(fit)
        return fit

    def _grown(self, fit: Fit) -> Fit:
        search, options = self._search, self._options
        least, found = options.count or 0, options.count is None
        # If the count is given, two more are tried, and the best stay.
        most = max(min(options.most if found else least + 2, search.room), least)
        # A tone that was another's sidelobe or product has no amplitude left once both are fitted.
        vanished = search.snapshots + (trial_threshold(options) - search.snapshots) / 4
        finished, misses, rounds = not fit.tones, 0, 0
        while True:
            self._detector.survey(fit)
            before = len(fit.tones)
            # Tones may join and leave in turns, so the rounds have a limit too.
            hopeful, rounds = misses < 2 and rounds < 4 * most + 16, rounds + 1
            wanted = before < most and (hopeful or before < least)
            peaks = (
                self._newcomers(fit, most - before, 0 if finished else fit.gain) if wanted else []
            )
            if not peaks and not finished:
                # What is left to gain may be hiding candidates, so it is taken a part at a time.
                part = fit.gain / 30 if wanted and fit.gain > trial_threshold(options) else 0
                fit = search.newton.resume(fit, max(part, search.fine(fit)))
                finished = part == 0 or not fit.converged or fit.gain < search.fine(fit)
                continue
            if not peaks and wanted and (comb := self._with_comb(fit, most - before)):
                fit = comb
                continue
            if not peaks and before >= least:
                return fit
            # The count may ask for a tone that is only noise.
            peaks = peaks or [*self._detector.highest_peaks(0), Peak(0, np.zeros(options.axes))][:1]
            if before and found and self._residual.is_pulsed(fit):
                search.suspect(Doubt.UNSTEADY)
                return fit
            colour, smaller = min(self._detector.tone_at(peaks[0], fit).colour, 1), fit
            fit = self._joined(fit, peaks)
            gained = fit.log_odds(smaller, colour) > search.evidence_of(keep_threshold(options)) / 2
            if before >= least and drop_weak(search, fit, lambda _: vanished):
                fit = search.newton.refine(fit, max(fit.gain, search.rough(fit)))
            misses = 0 if gained and len(fit.tones) > before else misses + 1
            finished = fit.gain < search.fine(fit)

    def _joined(self, fit: Fit, peaks: list[Peak]) -> Fit:
        search, rivals, count = self._search, [], len(fit.tones)
        # In coarse bins, a few strong tones give the next one aliases of about its own score.
        if self._samples.uneven(fit) and 0 < count < 4:
            rivals = self._detector.candidates(trial_threshold(self._options), True)
        if len(rivals) > 1:
            fit = search.best_rival(fit, rivals, rivals[0].power, ROUGH_FIT) or fit
        else:
            fit = self._added(fit, peaks, 1)
        # Among a few tones, a new one may show that the others are at the wrong alias.
        return fit if search.even else search.with_aliases_settled(fit, count * (count >= 4), False)

    def _added(self, fit: Fit, peaks: list[Peak], colour_share: float) -> Fit:
        """Refine until a step would gain a hundredth of what the round does."""
        fit, scores = fit.copy(), sum(map(self._detector.score, peaks))
        for peak in peaks:
            fit.tones.append(self._detector.tone_at(peak, fit))
            fit.tones[-1].colour *= colour_share
        enough = max(0.02 * scores * (len(fit.tones) > 1), self._search.rough(fit))
        return self._search.newton.resume(fit, enough)

    def _newcomers(self, fit: Fit, room: int, misfit: float) -> list[Peak]:
        """Return the candidates that can join. Those that score under `misfit` may be only that."""
        detector, options, samples = self._detector, self._options, self._samples
        if not (peaks := detector.candidates(trial_threshold(options), True)):
            return []
        if samples.concentrated(fit):
            room = min(room, max(len(fit.tones) // 2, 1))
        # A peak with this share of the highest is neither its sidelobe nor its third harmonic. The
        # quantizer's products fall as the square of a tone's share of the total.
        share = safe = max(1 / 8, 2.5 * detector.periodogram.sidelobe)
        dominance = max(2 * peaks[0].power / (detector.mean * samples.seen), fit.strongest_share)
        if self._search.even and len(peaks) <= 4 * room:
            share = min(max(dominance**2, 1e-3), safe)
        chosen: list[Peak] = []
        for peak in peaks:
            if detector.score(peak) < misfit or (chosen and peak.power < share * chosen[0].power):
                break
            if len(chosen) == room:  # The last places are kept for tones that strong ones hide.
                return chosen[:1] + [
                    one for one in chosen[1:] if one.power >= safe * chosen[0].power
                ]
            if any(
                samples.distance(peak.frequency, one.frequency) < RESOLVED_BINS for one in chosen
            ):
                continue
            if peak.power < safe * peaks[0].power and self._may_be_sidelobe(peak, chosen):
                continue
            if options.count is not None or not self._crowded(fit, peak):
                chosen.append(peak)
            elif (
                detector.score(peak) > keep_threshold(options) * detector.tone_at(peak, fit).colour
            ):
                self._search.suspect(Doubt.UNSTEADY)
        return chosen

    def _crowded(self, fit: Fit, peak: Peak) -> bool:
        """Tell whether four coherent tones are within three bins, where they can mimic anything."""
        near = [t for t in fit.tones if self._samples.distance(t.frequency, peak.frequency) < 3]
        coherent = sum(near[0].coherence(tone) > 0.5 for tone in near)
        return not self._search.is_small_array and coherent >= 4**self._options.axes

    def _may_be_sidelobe(self, peak: Peak, stronger: list[Peak]) -> bool:
        """Tell it from 1 / (pi d), which bounds the sidelobes at d bins along each axis."""
        leaked = sum(
            math.sqrt(other.power)
            / np.maximum(
                np.pi * self._samples.in_bins(peak.frequency - sign * other.frequency), 1
            ).prod()
            for other in stronger
            for sign in self._samples.signs
        )
        return bool(math.sqrt(peak.power) < 2 * leaked)

    def _with_comb(self, fit: Fit, room: int) -> Fit | None:
        """Fit all the highest peaks on trial, since many equal tones raise each other's floor."""
        search, residual, fall = self._search, self._residual, 20
        if search.doubt or self._samples.concentrated(fit) or not residual.is_rough():
            return None
        if not 4 <= len(peaks := self._detector.highest_peaks(1 / 6)) <= room:
            return None
        before = residual.power_around(peaks, fit)
        self._detector.survey(trial := self._added(fit, peaks, 1 / fall))
        if fall * residual.power_around(peaks, trial) < before:
            return search.newton.resume(trial, search.fine(trial))
        self._detector.survey(fit)
        return None

    def _exchanged(self, fit: Fit) -> Fit:
        """Let the weakest tones give way to peaks that are clearly stronger."""
        peaks = self._newcomers(fit, len(fit.tones), 0)
        strengths = {tone: tone.colour * tone.power / tone.variance for tone in fit.tones}
        fit.tones.sort(key=strengths.__getitem__)
        for k, peak in enumerate(peaks):
            if self._detector.score(peak) <= self._search.snapshots * (
                1 + 1.5 * strengths[fit.tones[k]]
            ):
                break
            fit.tones[k] = self._detector.tone_at(peak, fit)
        self._detector.survey(fit := self._search.newton.refine(fit, self._search.fine(fit)))
        return fit
