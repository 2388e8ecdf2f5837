//! The order of the monomials.
//!
//! With the constant 1 as variable 0, a monomial of degree at most `D` is a sorted list of exactly `D`
//! variables, and scikit-learn's order is the lexicographic order of those lists. Cut a list into a
//! *head* and a *tail*. The tails that can follow a head are those that start at its last variable or
//! later: the last few of all tails, and a contiguous run of columns.

/// How many sorted lists of `degree` variables there are, saturating.
pub(super) fn count(variables: usize, degree: usize) -> usize {
    (0..degree)
        .try_fold(1_usize, |count, k| Some(count.checked_mul(variables + k)? / (k + 1)))
        .unwrap_or(usize::MAX)
}

/// The place of `list` among the lists of `degree` variables, once constants fill it to that length.
pub(super) fn rank(variables: usize, degree: usize, list: &[usize]) -> usize {
    let filled = std::iter::repeat_n(&0, degree - list.len()).chain(list);
    let later: usize =
        filled.enumerate().map(|(k, variable)| count(variables - 1 - variable, degree - k)).sum();
    count(variables, degree) - 1 - later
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
