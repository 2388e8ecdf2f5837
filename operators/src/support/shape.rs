//! Arithmetic on the shapes of row-major arrays.

/// The number of entries, saturating so that a limit can refuse it.
pub(crate) fn len(shape: &[usize]) -> usize {
    shape.iter().fold(1, |len, &axis| len.saturating_mul(axis))
}

/// The distance between neighbours along each axis.
pub(crate) fn strides(shape: &[usize]) -> Vec<usize> {
    (1..=shape.len()).map(|axis| len(&shape[axis..])).collect()
}

/// The finer of two shapes, if merging neighbouring axes of one gives the other.
///
/// `[6]` meets `[2, 3]`, but `[3, 2]` does not: that is most likely a transposed image.
pub(crate) fn common<'a>(a: &'a [usize], b: &'a [usize]) -> Option<&'a [usize]> {
    let refines = |fine: &[usize], coarse: &[usize]| {
        let cuts = strides(fine);
        strides(coarse).iter().all(|cut| cuts.contains(cut) || *cut == len(fine))
    };
    if len(a) != len(b) {
        None
    } else if refines(a, b) {
        Some(a)
    } else {
        refines(b, a).then_some(b)
    }
}

/// Where entry `flat` of an array of `shape` lies in an array whose first axes have the given `strides`.
pub(crate) fn offset(mut flat: usize, shape: &[usize], strides: &[usize]) -> usize {
    let mut offset = 0;
    for (&len, &stride) in shape.iter().zip(strides).rev() {
        offset += flat % len * stride;
        flat /= len;
    }
    offset
}

/// Implements the two shape methods of `LinearOperator` from fields.
macro_rules! shapes {
    ($both:ident) => {
        $crate::support::shape::shapes!($both, $both);
    };
    ($input:ident, $output:ident) => {
        fn input_shape(&self) -> &[usize] {
            &self.$input
        }

        fn output_shape(&self) -> &[usize] {
            &self.$output
        }
    };
}
pub(crate) use shapes;
