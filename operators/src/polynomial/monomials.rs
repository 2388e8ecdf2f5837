//! The order of the monomials, and how each splits into two of half the degree.
//!
//! With the constant 1 as variable 0, a monomial of degree at most `D` is a sorted list of exactly `D`
//! variables, and scikit-learn's order is the lexicographic order of those lists. Each list is a *head*
//! followed by a *tail*. The tails that can follow a head are those that start at its last variable or
//! later: a contiguous run both of the tails and of the columns.

/// How many monomials of exactly `degree` there are in `variables`, saturating.
pub(super) fn count(variables: usize, degree: usize) -> usize {
    (0..degree)
        .try_fold(1_usize, |count, k| Some(count.checked_mul(variables + k)? / (k + 1)))
        .unwrap_or(usize::MAX)
}

/// Calls `visit` on each sorted list of `degree` variables, in lexicographic order.
pub(super) fn for_each(variables: usize, degree: usize, mut visit: impl FnMut(&[usize])) {
    let mut list = vec![0; degree];
    loop {
        visit(&list);
        let Some(position) = list.iter().rposition(|&variable| variable + 1 < variables) else { return };
        let next = list[position] + 1;
        list[position..].fill(next);
    }
}
