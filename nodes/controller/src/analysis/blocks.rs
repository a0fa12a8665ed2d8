//! Splits a matrix by its pattern of zeros: small blocks are quicker, and can take wider arithmetic.

use crate::Matrix;

/// The diagonal blocks of the block-triangular form. They share out the eigenvalues.
pub(super) fn triangular(matrix: &Matrix) -> Vec<Matrix> {
    split(matrix, |from, to| matrix[(from, to)] != 0.0)
}

/// The blocks of the block-diagonal form. A power's norm is the largest of theirs.
pub(super) fn independent(matrix: &Matrix) -> Vec<Matrix> {
    split(matrix, |from, to| {
        matrix[(from, to)] != 0.0 || matrix[(to, from)] != 0.0
    })
}

/// One block for each set of states that reach one another, by Warshall's closure on bit sets.
fn split(matrix: &Matrix, linked: impl Fn(usize, usize) -> bool) -> Vec<Matrix> {
    let n = matrix.nrows();
    let has = |set: &[u64], state: usize| set[state / 64] >> (state % 64) & 1 == 1;
    let mut reach = vec![vec![0u64; n.div_ceil(64)]; n];
    for (from, set) in reach.iter_mut().enumerate() {
        for to in (0..n).filter(|&to| to == from || linked(from, to)) {
            set[to / 64] |= 1 << (to % 64);
        }
    }
    for via in 0..n {
        let onward = reach[via].clone();
        for set in reach.iter_mut().filter(|set| has(set, via)) {
            for (word, more) in set.iter_mut().zip(&onward) {
                *word |= more;
            }
        }
    }
    let block = |first: usize| {
        let mutual = |&other: &usize| has(&reach[first], other) && has(&reach[other], first);
        let states: Vec<usize> = (0..n).filter(mutual).collect();
        (states[0] == first).then(|| matrix.select_rows(&states).select_columns(&states))
    };
    (0..n).filter_map(block).collect()
}
