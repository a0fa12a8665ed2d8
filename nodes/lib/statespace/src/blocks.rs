//! Exact changes of coordinates that make a matrix easier: into small blocks, or into even units.

use nalgebra::DVector;

use crate::Matrix;

/// The diagonal blocks of the block-triangular form. They share out the eigenvalues.
pub fn triangular(matrix: &Matrix) -> Vec<Matrix> {
    split(matrix, |from, to| matrix[(from, to)] != 0.0)
}

/// The blocks of the block-diagonal form. A power's norm is the largest of theirs.
pub fn independent(matrix: &Matrix) -> Vec<Matrix> {
    split(matrix, |from, to| {
        matrix[(from, to)] != 0.0 || matrix[(to, from)] != 0.0
    })
}

/// S⁻¹·A·S for a diagonal S that evens out the states' units, and the condition number of S.
/// S holds powers of two, so the result is exact. `None` if there is nothing to even out.
pub fn balanced(matrix: &Matrix) -> Option<(Matrix, f64)> {
    const SWEEPS: usize = 12;
    let mut matrix = matrix.clone();
    let mut scales = DVector::from_element(matrix.nrows(), 1.0);
    for state in (0..scales.len()).cycle().take(SWEEPS * scales.len()) {
        let ratio = matrix.row(state).norm() / matrix.column(state).norm();
        if ratio.is_normal() && !(0.25..4.0).contains(&ratio) {
            // The clamp keeps every entry far from underflow.
            let factor = 2f64.powi((ratio.log2() / 2.0).clamp(-16.0, 16.0) as i32);
            matrix.column_mut(state).scale_mut(factor);
            matrix.row_mut(state).unscale_mut(factor);
            scales[state] *= factor;
        }
    }
    let spread = scales.max() / scales.min();
    (spread > 1.0).then_some((matrix, spread))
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
