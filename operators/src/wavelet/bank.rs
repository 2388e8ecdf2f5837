//! One periodic two-channel split along one axis.
//!
//! With filters `h` and `g` of `F` taps, coefficient `i` of each channel is
//! `Σₖ filter[k] · x[2i + k + 1 − F/2]`, the index wrapping around the even part of the length.

use crate::support::scratch::aligned;
use crate::support::simd::{self, Term, weighted_sum};

/// Taps of the longest filter.
pub(super) const MAX_TAPS: usize = 20;
/// Values before and after a line that its filters may reach, rounded up to keep the line aligned.
const HALO: usize = 8;

/// At most one term for each tap, without allocation.
pub(super) struct Terms {
    terms: [Term; MAX_TAPS],
    len: usize,
}

impl FromIterator<Term> for Terms {
    fn from_iter<I: IntoIterator<Item = Term>>(source: I) -> Self {
        let mut list = Self { terms: [(0, 0.0); MAX_TAPS], len: 0 };
        source.into_iter().for_each(|term| {
            list.terms[list.len] = term;
            list.len += 1;
        });
        list
    }
}

impl std::ops::Deref for Terms {
    type Target = [Term];

    fn deref(&self) -> &[Term] {
        &self.terms[..self.len]
    }
}

/// A weight, with which of two channels (or parities) it reads and how many pairs ahead.
#[derive(Clone, Copy)]
struct Tap {
    source: usize,
    shift: isize,
    weight: f64,
}

/// The split in polyphase form: two half-length sequences in, two out.
pub(super) struct FilterBank {
    /// The taps of the approximation and of the detail, on even and odd samples.
    analysis: [Vec<Tap>; 2],
    /// The taps of the even and of the odd samples, on approximation and detail.
    synthesis: [Vec<Tap>; 2],
}

impl FilterBank {
    pub(super) fn new(low_pass: &[f64]) -> Self {
        let taps = low_pass.len();
        let mut bank = Self { analysis: Default::default(), synthesis: Default::default() };
        for k in 0..taps {
            let position = (k + 1) as isize - (taps / 2) as isize;
            let (parity, shift) = (position.rem_euclid(2) as usize, position.div_euclid(2));
            let high_pass = if k % 2 == 0 { low_pass[taps - 1 - k] } else { -low_pass[taps - 1 - k] };
            for (channel, weight) in [low_pass[k], high_pass].into_iter().enumerate() {
                bank.analysis[channel].push(Tap { source: parity, shift, weight });
                bank.synthesis[parity].push(Tap { source: channel, shift: -shift, weight });
            }
        }
        bank
    }

    pub(super) fn taps(&self) -> usize {
        self.analysis[0].len()
    }

    /// Coefficient `index` of an axis of `len` samples, `stride` apart, as a sum of samples.
    pub(super) fn analysis_terms(&self, index: usize, len: usize, stride: usize) -> Terms {
        let (pairs, details) = (len / 2, len.div_ceil(2));
        if (pairs..details).contains(&index) {
            return [((len - 1) * stride, 1.0)].into_iter().collect();
        }
        let (channel, pair) = if index < details { (0, index) } else { (1, index - details) };
        let term =
            |tap: &Tap| ((2 * wrap(pair as isize + tap.shift, pairs) + tap.source) * stride, tap.weight);
        self.analysis[channel].iter().map(term).collect()
    }

    /// Sample `index` of an axis of `len` coefficients, `stride` apart, as a sum of coefficients.
    pub(super) fn synthesis_terms(&self, index: usize, len: usize, stride: usize) -> Terms {
        let (pairs, details) = (len / 2, len.div_ceil(2));
        if index == 2 * pairs {
            return [(pairs * stride, 1.0)].into_iter().collect();
        }
        let pair = (index / 2) as isize;
        let term = |tap: &Tap| ((tap.source * details + wrap(pair + tap.shift, pairs)) * stride, tap.weight);
        self.synthesis[index % 2].iter().map(term).collect()
    }

    /// The split of contiguous lines of `len` values.
    pub(super) fn for_lines(&self, len: usize) -> LineBank {
        let pitch = aligned::<f64>(len / 2) + 2 * HALO;
        let term = |tap: &Tap| ((tap.source * pitch + HALO).wrapping_add_signed(tap.shift), tap.weight);
        let terms = |taps: &[Vec<Tap>; 2]| taps.each_ref().map(|taps| taps.iter().map(term).collect());
        LineBank { len, pitch, analysis: terms(&self.analysis), synthesis: terms(&self.synthesis) }
    }
}

fn wrap(index: isize, len: usize) -> usize {
    if (index as usize) < len { index as usize } else { index.rem_euclid(len as isize) as usize }
}

/// A [`FilterBank`] laid out for the last axis. Both input sequences are copied side by side, with
/// halos, so that each output is one vectorised sum.
pub(super) struct LineBank {
    len: usize,
    pitch: usize,
    analysis: [Vec<Term>; 2],
    synthesis: [Vec<Term>; 2],
}

impl LineBank {
    pub(super) fn work_len(&self) -> usize {
        4 * self.pitch
    }

    pub(super) fn analyze(&self, line: &[f64], out: &mut [f64], work: &mut [f64]) {
        let (pairs, details) = (self.len / 2, self.len.div_ceil(2));
        let (even, odd) = work.split_at_mut(self.pitch);
        simd::deinterleave(&line[..self.len], &mut even[HALO..], &mut odd[HALO..]);
        self.fill_halos(work);
        weighted_sum(&mut out[..pairs], work, &self.analysis[0]);
        weighted_sum(&mut out[details..self.len], work, &self.analysis[1]);
        if pairs < details {
            out[pairs] = line[self.len - 1];
        }
    }

    pub(super) fn synthesize(&self, line: &[f64], out: &mut [f64], work: &mut [f64]) {
        let (pairs, details) = (self.len / 2, self.len.div_ceil(2));
        let (channels, samples) = work.split_at_mut(2 * self.pitch);
        channels[HALO..][..pairs].copy_from_slice(&line[..pairs]);
        channels[self.pitch + HALO..][..pairs].copy_from_slice(&line[details..self.len]);
        self.fill_halos(channels);
        let (even, odd) = samples.split_at_mut(self.pitch);
        weighted_sum(&mut even[..pairs], channels, &self.synthesis[0]);
        weighted_sum(&mut odd[..pairs], channels, &self.synthesis[1]);
        simd::interleave(even, odd, &mut out[..self.len]);
        if pairs < details {
            out[self.len - 1] = line[pairs];
        }
    }

    fn fill_halos(&self, sequences: &mut [f64]) {
        let pairs = self.len / 2;
        for start in [0, self.pitch] {
            let sequence = &mut sequences[start..][..pairs + 2 * HALO];
            if pairs >= HALO {
                sequence.copy_within(pairs..pairs + HALO, 0);
                sequence.copy_within(HALO..2 * HALO, HALO + pairs);
            } else {
                for step in 0..HALO {
                    sequence[HALO - 1 - step] = sequence[HALO - 1 - step + pairs];
                    sequence[HALO + pairs + step] = sequence[HALO + step];
                }
            }
        }
    }
}
