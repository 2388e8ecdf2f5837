//! What `deconvolve` says of its result.

use ndarray::{ArrayD, ArrayViewD, Axis};
use serde_json::{Value, json};
use ssnal::{Frame, Status};

use super::model::ModelFlags;
use crate::commands::run::describe;
use crate::console::{say, short};
use crate::preview::{MAX_SHOWN, Shown};

type Remarks = fn(&Frame) -> &[String];

/// A result's channels and time points, with their names.
pub struct Frames<'a> {
    pub axes: &'a str,
    pub separate_axes: &'a [usize],
    pub model: &'a ModelFlags,
    pub all: &'a [Frame],
}

impl<'a> Frames<'a> {
    /// Such as `T3 C1`, counting from 1 as ImageJ does.
    fn label(&self, frame: &Frame) -> String {
        let places = self.separate_axes.iter().zip(&frame.index);
        places
            .map(|(&axis, place)| format!("{}{}", &self.axes[axis..=axis], place + 1))
            .collect::<Vec<_>>()
            .join(" ")
    }

    /// That of the first frame that has not converged, if any.
    pub fn status(&self) -> Status {
        let mut statuses = self.all.iter().map(|frame| frame.solution.status);
        statuses.find(|&status| status != Status::Converged).unwrap_or(Status::Converged)
    }

    pub fn gap(&self) -> f64 {
        self.all.iter().map(|frame| frame.solution.gap).fold(0.0, f64::max)
    }

    /// Prints the notes and warnings. One that all frames have is printed once.
    pub fn remark(&self) {
        let frames = self.all;
        let kinds: [(&str, Remarks); 2] =
            [("note", |frame| &frame.notes), ("warning", |frame| &frame.warnings)];
        for (kind, of) in kinds {
            let is_common = |remark: &&String| frames.iter().all(|other| of(other).contains(remark));
            let common: Vec<&String> = frames.iter().take(1).flat_map(of).filter(is_common).collect();
            for (place, frame) in frames.iter().enumerate() {
                for remark in of(frame) {
                    if !common.contains(&remark) {
                        say(kind, format_args!("{}: {remark}", self.label(frame)));
                    } else if place == 0 {
                        say(kind, remark);
                    }
                }
            }
        }
    }

    pub fn shown(&self, arrays: &'a [ArrayD<f64>; 3]) -> Vec<Shown<'a>> {
        let show = |frame: &Frame| {
            let cut = |array: &'a ArrayD<f64>| -> ArrayViewD<'a, f64> {
                let places = self.separate_axes.iter().zip(&frame.index).rev();
                places.fold(array.view(), |view, (&axis, &place)| view.index_axis_move(Axis(axis), place))
            };
            Shown { label: self.label(frame), arrays: arrays.each_ref().map(cut) }
        };
        self.all.iter().take(MAX_SHOWN).map(show).collect()
    }

    /// A lone frame's fields stand at the top level too. People get the short form.
    pub fn report(&self, in_full: bool) -> Value {
        let gap = self.gap();
        let fields = |frame: &Frame| {
            let mut fields = if in_full { describe(&frame.solution) } else { json!({}) };
            let number = |value: f64| if in_full { json!(value) } else { json!(short(value, 5)) };
            if !self.separate_axes.is_empty() {
                fields["frame"] = json!(self.label(frame));
            }
            fields["prior"] = json!(frame.prior.map(|prior| prior.to_string()));
            let chosen = [
                ("noise", frame.noise),
                ("gain", frame.gain),
                ("background", frame.background),
                ("lambda", frame.solution.lambda),
                ("l2", frame.l2),
                ("misfit", frame.misfit),
                ("tol", frame.tol),
            ];
            for (key, value) in chosen {
                fields[key] = number(value);
            }
            fields["nonnegative"] = json!(frame.nonnegative);
            if frame.prior.is_some() && !in_full {
                (fields["lambda"], fields["l2"]) = (Value::Null, Value::Null);
            }
            fields["flags"] = json!(self.model.repeating(frame));
            fields["left_out"] = json!(frame.left_out);
            fields["tiles"] = json!((in_full || frame.tiles > 1).then_some(frame.tiles));
            if in_full {
                (fields["notes"], fields["warnings"]) = (json!(frame.notes), json!(frame.warnings));
            }
            fields
        };
        let frames: Vec<Value> = self.all.iter().map(fields).collect();
        let mut report = if let [lone] = &frames[..] { lone.clone() } else { json!({}) };
        if in_full || frames.len() > 1 {
            report["frames"] = json!(frames);
        }
        report["axes"] = json!(self.axes);
        report["status"] = json!(self.status().to_string());
        report["gap"] = if in_full { json!(gap) } else { json!(short(gap, 2)) };
        report["applications"] =
            json!(self.all.iter().map(|frame| frame.solution.applications).sum::<usize>());
        report
    }
}
