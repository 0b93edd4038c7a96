"""Adding tones in rounds: all the peaks that cannot be artefacts of stronger ones join at once."""

import math

import numpy as np

from .._problem.doubt import Doubt
from ._tone_fit import COHERENT, RESOLVED_BINS, Fit
from ._tone_pruning import drop_weak
from ._tone_residual import LineResidual
from ._tone_search import ROUGH_FIT, Search
from ._tone_spectrum import Peak
from ._tone_threshold import keep_threshold, trial_threshold

# Explained in cpp/qiht/tones/pursuit.hpp.
_SPARE_TONES = 2
_VANISHED = 4
_MOST_MISSES = 2
_PART_LEFT = 30
_FEW_TONES = 4
_LEFT_OVER = 0.02
_OVER_SIDELOBE = 2.5
_CROWD_BINS = 3
_SIDELOBE_MARGIN = 2
_FALL = 20
_TEETH = 1 / 6
_CLEARLY_STRONGER = 1.5


class Pursuit:
    """One pass of adding tones."""

    def __init__(self, search: Search) -> None:
        self._search, self._options, self._samples = search, search.options, search.samples
        self._detector, self._residual = search.detector, LineResidual(search)

    def run(self, fit: Fit) -> Fit:
        """Return the fit with the new tones, which the detector has then surveyed."""
        fit, options = self._grown(fit), self._options
        full = options.count is None and options.most <= len(fit.tones) < self._search.room
        if full and self._detector.candidates(keep_threshold(options), False):
            self._search.doubt = Doubt.TOO_MANY_TONES
            return self._exchanged(fit)
        return fit

    def _grown(self, fit: Fit) -> Fit:
        search, options = self._search, self._options
        least, found = options.count or 0, options.count is None
        # If the count is given, a few more are tried, and the best stay.
        most = max(min(options.most if found else least + _SPARE_TONES, search.room), least)
        # A tone that was another's sidelobe or product has no amplitude left once both are fitted.
        vanished = search.snapshots + (trial_threshold(options) - search.snapshots) / _VANISHED
        finished, misses, rounds = not fit.tones, 0, 0
        while True:
            self._detector.survey(fit)
            before = len(fit.tones)
            # Tones may join and leave in turns, so the rounds have a limit too.
            progressing, rounds = misses < _MOST_MISSES and rounds < 4 * most + 16, rounds + 1
            wanted = before < most and (progressing or before < least)
            peaks = (
                self._next_peaks(fit, most - before, 0 if finished else fit.decrement)
                if wanted
                else []
            )
            if not peaks and not finished:
                # The misfit of an unfinished fit may hide candidates, so refine it in stages.
                part = (
                    fit.decrement / _PART_LEFT
                    if wanted and fit.decrement > trial_threshold(options)
                    else 0
                )
                fit = search.newton.resume(fit, max(part, search.fine(fit)))
                finished = part == 0 or not fit.converged or fit.decrement < search.fine(fit)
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
            relative_floor, smaller = (
                min(self._detector.tone_at(peaks[0], fit).relative_floor, 1),
                fit,
            )
            fit = self._joined(fit, peaks)
            gained = (
                fit.log_odds(smaller, relative_floor)
                > search.evidence_of(keep_threshold(options)) / 2
            )
            if before >= least and drop_weak(search, fit, lambda _: vanished):
                fit = search.newton.refine(fit, max(fit.decrement, search.rough(fit)))
            misses = 0 if gained and len(fit.tones) > before else misses + 1
            finished = fit.decrement < search.fine(fit)

    def _joined(self, fit: Fit, peaks: list[Peak]) -> Fit:
        search, alternatives, count = self._search, [], len(fit.tones)
        # In coarse bins, a few strong tones give the next one aliases of about its own score.
        if self._samples.uneven(fit) and 0 < count < _FEW_TONES:
            alternatives = self._detector.candidates(trial_threshold(self._options), True)
        if len(alternatives) > 1:
            fit = (
                search.best_alternative(fit, alternatives, alternatives[0].power, ROUGH_FIT) or fit
            )
        else:
            fit = self._added(fit, peaks, 1)
        # Among a few tones, a new one may show that the others are at the wrong alias.
        return (
            fit
            if search.even
            else search.with_aliases_settled(fit, count * (count >= _FEW_TONES), False)
        )

    def _added(self, fit: Fit, peaks: list[Peak], floor_share: float) -> Fit:
        """Add tones at the peaks, and refine until the decrement is small beside their scores."""
        fit, scores = fit.copy(), sum(map(self._detector.score, peaks))
        for peak in peaks:
            fit.tones.append(self._detector.tone_at(peak, fit))
            fit.tones[-1].relative_floor *= floor_share
        enough = max(_LEFT_OVER * scores * (len(fit.tones) > 1), self._search.rough(fit))
        return self._search.newton.resume(fit, enough)

    def _next_peaks(self, fit: Fit, room: int, misfit: float) -> list[Peak]:
        """Return the candidates that can join. A score under `misfit` may be due to the misfit."""
        detector, options, samples = self._detector, self._options, self._samples
        if not (peaks := detector.candidates(trial_threshold(options), True)):
            return []
        if samples.concentrated(fit):
            room = min(room, max(len(fit.tones) // 2, 1))
        # A peak with this share of the highest is neither its sidelobe nor its third harmonic. The
        # quantizer's products fall as the square of a tone's share of the total.
        share = safe = max(1 / 8, _OVER_SIDELOBE * detector.periodogram.sidelobe)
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
                detector.score(peak)
                > keep_threshold(options) * detector.tone_at(peak, fit).relative_floor
            ):
                self._search.suspect(Doubt.UNSTEADY)
        return chosen

    def _crowded(self, fit: Fit, peak: Peak) -> bool:
        """Tell whether so many coherent tones are near a peak that they could mimic anything."""
        near = [
            t
            for t in fit.tones
            if self._samples.distance(t.frequency, peak.frequency) < _CROWD_BINS
        ]
        coherent = sum(near[0].coherence(tone) > COHERENT for tone in near)
        return not self._search.is_small_array and coherent >= 4**self._options.axes

    def _may_be_sidelobe(self, peak: Peak, stronger: list[Peak]) -> bool:
        """Compare a peak with 1 / (pi d), which bounds a sidelobe at d bins along each axis."""
        leaked = sum(
            math.sqrt(other.power)
            / np.maximum(
                np.pi * self._samples.in_bins(peak.frequency - sign * other.frequency), 1
            ).prod()
            for other in stronger
            for sign in self._samples.signs
        )
        return bool(math.sqrt(peak.power) < _SIDELOBE_MARGIN * leaked)

    def _with_comb(self, fit: Fit, room: int) -> Fit | None:
        """Fit all the highest peaks on trial, since many equal tones raise each other's floor."""
        search, residual = self._search, self._residual
        if search.doubt or self._samples.concentrated(fit) or not residual.is_rough():
            return None
        if not 4 <= len(peaks := self._detector.highest_peaks(_TEETH)) <= room:
            return None
        before = residual.power_around(peaks, fit)
        self._detector.survey(trial := self._added(fit, peaks, 1 / _FALL))
        if _FALL * residual.power_around(peaks, trial) < before:
            return search.newton.resume(trial, search.fine(trial))
        self._detector.survey(fit)
        return None

    def _exchanged(self, fit: Fit) -> Fit:
        """Replace the weakest tones by peaks that are clearly stronger."""
        peaks = self._next_peaks(fit, len(fit.tones), 0)
        strengths = {tone: tone.relative_floor * tone.power / tone.variance for tone in fit.tones}
        fit.tones.sort(key=strengths.__getitem__)
        for k, peak in enumerate(peaks):
            if self._detector.score(peak) <= self._search.snapshots * (
                1 + _CLEARLY_STRONGER * strengths[fit.tones[k]]
            ):
                break
            fit.tones[k] = self._detector.tone_at(peak, fit)
        self._detector.survey(fit := self._search.newton.refine(fit, self._search.fine(fit)))
        return fit
