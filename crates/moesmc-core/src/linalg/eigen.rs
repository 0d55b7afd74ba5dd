//! The eigenvalues of a small symmetric matrix, by Jacobi's rotations.

/// The error is squared by each sweep once it is small, so this many are never all needed.
const MOST_SWEEPS: usize = 50;

/// Each eigenvalue with its unit eigenvector, of the n × n matrix with these entries.
pub fn eigen(n: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<(f64, Vec<f64>)> {
    let table = |of: &dyn Fn(usize, usize) -> f64| -> Vec<Vec<f64>> {
        (0..n).map(|i| (0..n).map(|j| of(i, j)).collect()).collect()
    };
    let (mut matrix, mut vectors) = (table(&entry), table(&|i, j| f64::from(i == j)));
    for _ in 0..MOST_SWEEPS {
        let mut has_turned = false;
        for (p, q) in super::lower_entries(n).filter(|(p, q)| p != q) {
            if matrix[p][q].abs() <= f64::EPSILON * (matrix[p][p].abs() + matrix[q][q].abs()) {
                continue;
            }
            let angle = 0.5 * libm::atan(2.0 * matrix[p][q] / (matrix[p][p] - matrix[q][q]));
            let (sine, cosine) = libm::sincos(angle);
            let turn = |a: f64, b: f64| (cosine * a + sine * b, cosine * b - sine * a);
            for k in 0..n {
                (matrix[p][k], matrix[q][k]) = turn(matrix[p][k], matrix[q][k]);
                (vectors[p][k], vectors[q][k]) = turn(vectors[p][k], vectors[q][k]);
            }
            for row in &mut matrix {
                (row[p], row[q]) = turn(row[p], row[q]);
            }
            has_turned = true;
        }
        if !has_turned {
            break;
        }
    }
    vectors.into_iter().enumerate().map(|(k, vector)| (matrix[k][k], vector)).collect()
}
