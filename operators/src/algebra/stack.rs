//! Sums, stacks and block diagonals. They differ only in whether the parts share each side.

use std::ops::Range;

use crate::error::{Result, require};
use crate::operator::Profile;
use crate::support::scratch::{Pool, Scratch};
use crate::support::{limits, shape, simd, timing};
use crate::{Cost, LinearOperator, Operator, OperatorError, Scalar};

/// `[A₁ A₂ …]`: the sum of each part applied to its own piece of `x`.
///
/// `k` parts with one input shape give the input shape `[k, ...shape]`; otherwise it is flat.
pub fn hstack<X: Scalar, Y: Scalar>(parts: &[Operator<X, Y>]) -> Result<Operator<X, Y>> {
    blocks("hstack", parts, Side::divided, Side::shared)
}

/// `[A₁; A₂; …]`: every part applied to the same `x`.
///
/// `k` parts with one output shape give the output shape `[k, ...shape]`; otherwise it is flat.
pub fn vstack<X: Scalar, Y: Scalar>(parts: &[Operator<X, Y>]) -> Result<Operator<X, Y>> {
    blocks("vstack", parts, Side::shared, Side::divided)
}

/// `diag(A₁, A₂, …)`: each part maps its own piece of `x` to its own piece of `y`.
///
/// On either side, `k` parts with one shape give `[k, ...shape]`; otherwise that side is flat.
pub fn block_diagonal<X: Scalar, Y: Scalar>(parts: &[Operator<X, Y>]) -> Result<Operator<X, Y>> {
    blocks("block_diagonal", parts, Side::divided, Side::divided)
}

impl<X: Scalar, Y: Scalar> Operator<X, Y> {
    /// `self + other`.
    pub fn sum(&self, other: &Self) -> Result<Self> {
        blocks("sum", &[self.clone(), other.clone()], Side::shared, Side::shared)
    }
}

/// The input or the output, and each part's piece of it.
struct Side {
    shape: Vec<usize>,
    pieces: Vec<Range<usize>>,
    shared: bool,
}

type Layout = fn(&str, &[&[usize]]) -> Result<Side>;

impl Side {
    fn shared(what: &str, shapes: &[&[usize]]) -> Result<Self> {
        let shape = shapes.iter().try_fold(shapes[0], |so_far, next| {
            shape::common(so_far, next).ok_or_else(|| {
                OperatorError::Invalid(format!(
                    "{what} must have one shape in all parts, not {so_far:?} and {next:?}"
                ))
            })
        })?;
        Ok(Self { shape: shape.to_vec(), pieces: vec![0..shape::len(shape); shapes.len()], shared: true })
    }

    fn divided(what: &str, shapes: &[&[usize]]) -> Result<Self> {
        let (mut pieces, mut end) = (Vec::new(), 0_usize);
        for shape in shapes {
            let start = end;
            end = start.saturating_add(limits::checked_len(what, shape)?);
            pieces.push(start..end);
        }
        let equal = shapes.iter().all(|shape| *shape == shapes[0]);
        let shape = if equal { [&[shapes.len()], shapes[0]].concat() } else { vec![end] };
        Ok(Self { shape, pieces, shared: false })
    }
}

fn blocks<X: Scalar, Y: Scalar>(
    name: &str,
    parts: &[Operator<X, Y>],
    input: Layout,
    output: Layout,
) -> Result<Operator<X, Y>> {
    require!(!parts.is_empty(), "{name}: there are no parts; give at least one");
    let input =
        input(&format!("{name}: the input"), &parts.iter().map(Operator::input_shape).collect::<Vec<_>>())?;
    let output = output(
        &format!("{name}: the output"),
        &parts.iter().map(Operator::output_shape).collect::<Vec<_>>(),
    )?;
    let nonzeros =
        |part: &Operator<X, Y>| part.profile().density * part.input_len() as f64 * part.output_len() as f64;
    let entries = shape::len(&input.shape) as f64 * shape::len(&output.shape) as f64;
    let profile = Profile {
        depth: parts.iter().fold(0, |depth, part| part.profile().depth.max(depth)) + 1,
        density: (parts.iter().map(nonzeros).sum::<f64>() / entries).min(1.0),
        sparse_path: true,
    };
    let blocks =
        Blocks { parts: parts.to_vec(), input, output, scratch: Scratch::default(), lists: Pool::default() };
    Operator::build(name, blocks, profile)
}

struct Blocks<X: Scalar, Y: Scalar> {
    parts: Vec<Operator<X, Y>>,
    input: Side,
    output: Side,
    scratch: Scratch,
    lists: Pool<(usize, X)>,
}

impl<X: Scalar, Y: Scalar> Blocks<X, Y> {
    /// Puts what `call(part, piece)` writes for each part in its place on `side`.
    fn collect<T: Scalar>(
        &self,
        side: &Side,
        out: &mut [T],
        mut call: impl FnMut(usize, &mut [T]) -> Result,
    ) -> Result {
        for (part, piece) in side.pieces.iter().enumerate() {
            if side.shared && part > 0 {
                let mut term = self.scratch.take(out.len())?;
                call(part, &mut term)?;
                simd::add(out, &term);
            } else {
                call(part, &mut out[piece.clone()])?;
            }
        }
        Ok(())
    }
}

impl<X: Scalar, Y: Scalar> LinearOperator for Blocks<X, Y> {
    type Input = X;
    type Output = Y;

    fn input_shape(&self) -> &[usize] {
        &self.input.shape
    }

    fn output_shape(&self) -> &[usize] {
        &self.output.shape
    }

    fn apply(&self, x: &[X], y: &mut [Y]) -> Result {
        self.collect(&self.output, y, |part, y| {
            self.parts[part].apply(&x[self.input.pieces[part].clone()], y)
        })
    }

    fn apply_adjoint(&self, y: &[Y], x: &mut [X]) -> Result {
        self.collect(&self.input, x, |part, x| {
            self.parts[part].apply_adjoint(&y[self.output.pieces[part].clone()], x)
        })
    }

    fn apply_sparse(&self, entries: &[(usize, X)], y: &mut [Y]) -> Result {
        let list = &mut self.lists.lend().vector;
        self.collect(&self.output, y, |part, y| {
            let piece = &self.input.pieces[part];
            let inside = entries.iter().filter(|(index, _)| piece.contains(index));
            list.clear();
            list.reserve(entries.len());
            list.extend(inside.map(|&(index, value)| (index - piece.start, value)));
            if list.is_empty() {
                y.fill(Y::default());
                return Ok(());
            }
            self.parts[part].apply_sparse(list, y)
        })
    }

    /// Parts that share no output do not meet in `AᴴA`. Only they offer this.
    fn apply_normal(&self, x: &[X], out: &mut [X]) -> Result {
        self.collect(&self.input, out, |part, out| {
            self.parts[part].apply_normal(&x[self.input.pieces[part].clone()], out)
        })
    }

    fn cost(&self) -> Option<Cost> {
        let input_len = shape::len(&self.input.shape) as f64;
        let mut total = Cost::new(0.0);
        for part in &self.parts {
            let (cost, pass) = (part.cost()?, timing::pass::<Y>(part.output_len()));
            total.application += cost.application + if self.output.shared { pass } else { 0.0 };
            total.column += cost.column * part.input_len() as f64 / input_len + pass;
        }
        let costs = || self.parts.iter().filter_map(Operator::cost);
        let apart = !self.output.shared || self.parts.len() == 1;
        let shortcut = apart && costs().any(|cost| cost.normal.is_some());
        Some(Cost { normal: shortcut.then(|| costs().map(Cost::of_normal).sum()), ..total })
    }
}
