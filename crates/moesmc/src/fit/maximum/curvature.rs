//! Minus the Hessian of a log-likelihood, or something like it, and the frame in which that is 1.
//!
//! Each group of rows adds a block over its own and the shared parameters. So all work here is
//! linear in the groups.

use super::layout::Layout;
use moesmc_core::linalg::{Matrix, add_scaled, dot};

/// A pivot is at least this share of its diagonal entry, so that rounding cannot spoil a factor.
const LEAST_PIVOT: f64 = 1e-12;

#[derive(Clone, Debug)]
pub(super) struct Curvature {
    pub layout: Layout,
    /// For each group, over its [local](Layout::local) parameters.
    pub blocks: Vec<Matrix>,
}

fn gather(vector: &[f64], indices: &[usize]) -> Vec<f64> {
    indices.iter().map(|&d| vector[d]).collect()
}

fn add_at(vector: &mut [f64], indices: &[usize], values: &[f64]) {
    indices.iter().zip(values).for_each(|(&d, value)| vector[d] += value);
}

impl Curvature {
    pub fn zero(layout: Layout) -> Self {
        let size = |own: &Vec<usize>| own.len() + layout.shared.len();
        let blocks = layout.own.iter().map(|own| Matrix::zeros(size(own), size(own))).collect();
        Self { layout, blocks }
    }

    fn each(&self) -> impl Iterator<Item = (Vec<usize>, &Matrix)> {
        self.blocks.iter().enumerate().map(|(group, block)| (self.layout.local(group), block))
    }

    pub fn diagonal(&self) -> Vec<f64> {
        let mut diagonal = vec![0.0; self.layout.dim];
        for (local, block) in self.each() {
            local.iter().enumerate().for_each(|(k, &d)| diagonal[d] += block[(k, k)]);
        }
        diagonal
    }

    /// How far its quadratic falls from one point to another.
    pub fn fall(&self, from: &[f64], to: &[f64]) -> f64 {
        let of_group = |(local, block): (Vec<usize>, &Matrix)| {
            let offset: Vec<f64> = local.iter().map(|&d| to[d] - from[d]).collect();
            0.5 * dot(&offset, &block.apply(&offset))
        };
        self.each().map(of_group).sum()
    }

    pub fn without(&self, is_held: impl Fn(usize) -> bool) -> Self {
        let kept = |(local, block): (Vec<usize>, &Matrix)| {
            let kept: Vec<usize> = (0..local.len()).filter(|&k| !is_held(local[k])).collect();
            Matrix::from_fn(kept.len(), kept.len(), |a, b| block[(kept[a], kept[b])])
        };
        Self { blocks: self.each().map(kept).collect(), layout: self.layout.without(&is_held) }
    }

    /// Moves this `share` of the way to `other`.
    pub fn blend(&mut self, share: f64, other: &Self) {
        for (own, other) in self.blocks.iter_mut().zip(&other.blocks) {
            *own = std::mem::take(own).scaled(1.0 - share).plus(share, other);
        }
    }

    /// An entry is lowered with its row and its column, and raised by itself, so that no direction
    /// comes to bend the wrong way.
    pub fn set_diagonal(&mut self, diagonal: &[f64]) {
        let old = self.diagonal();
        let factor =
            |d: usize| if diagonal[d] < old[d] { (diagonal[d] / old[d]).sqrt() } else { 1.0 };
        for (group, block) in self.blocks.iter_mut().enumerate() {
            let (local, own) = (self.layout.local(group), self.layout.own[group].len());
            let added = |k: usize| {
                let groups = if k < own { 1 } else { self.layout.groups() };
                (diagonal[local[k]] - old[local[k]]).max(0.0) / groups as f64
            };
            *block = Matrix::from_fn(local.len(), local.len(), |a, b| {
                block[(a, b)] * factor(local[a]) * factor(local[b])
                    + if a == b { added(a) } else { 0.0 }
            });
        }
    }

    /// The frame of this curvature, with a positive `damping` added to its diagonal. Where that is
    /// not positive definite, more is added (Gill and Murray).
    pub fn frame(&self, damping: &[f64]) -> Frame {
        let sizes: Vec<f64> =
            self.diagonal().iter().zip(damping).map(|(a, b)| a.abs() + b).collect();
        let shared = &self.layout.shared;
        let damped = |mut block: Matrix, indices: &[usize]| {
            indices.iter().enumerate().for_each(|(k, &d)| block[(k, k)] += damping[d]);
            block
        };
        let mut rest = damped(Matrix::zeros(shared.len(), shared.len()), shared);
        let mut own = Vec::new();
        for ((local, block), indices) in self.each().zip(&self.layout.own) {
            let mut block = damped(block.clone(), indices);
            own.push(eliminate(&mut block, indices.len(), &gather(&sizes, &local)));
            let left = indices.len()..local.len();
            rest = rest.plus(1.0, &block.part(left.clone(), left));
        }
        let shared = eliminate(&mut rest, shared.len(), &gather(&sizes, shared));
        Frame { layout: self.layout.clone(), own, shared }
    }
}

/// The first `count` rows of a `matrix`'s upper Cholesky factor. They are taken out of its other
/// rows. No entry may outgrow the root of its column's entry of `sizes`.
fn eliminate(matrix: &mut Matrix, count: usize, sizes: &[f64]) -> Matrix {
    let (width, mut rows) = (matrix.width(), Matrix::zeros(0, matrix.width()));
    for j in 0..count {
        let least = (j + 1..width).map(|i| matrix[(j, i)].powi(2) / sizes[i]);
        let pivot = least.fold(matrix[(j, j)].abs().max(LEAST_PIVOT * sizes[j]), f64::max);
        matrix[(j, j)] = pivot;
        let entry = |i: usize| if i < j { 0.0 } else { matrix[(j, i)] / pivot.sqrt() };
        let row: Vec<f64> = (0..width).map(entry).collect();
        (j + 1..width).for_each(|i| add_scaled(matrix.row_mut(i), -row[i], &row));
        rows.push(&row);
    }
    rows
}

/// Coordinates t = R δ of an offset δ, where RᵀR is a curvature. So t counts standard errors. R is
/// upper triangular, and t has an entry for each parameter.
pub(super) struct Frame {
    pub layout: Layout,
    /// The rows of R for each group's own parameters, and for the shared ones.
    own: Vec<Matrix>,
    shared: Matrix,
}

impl Frame {
    /// One along the parameters' own axes.
    pub fn upright(layout: &Layout, precisions: &[f64]) -> Self {
        Curvature::zero(layout.clone()).frame(precisions)
    }

    /// Some rows of R at a time, in order, with the parameters of their columns.
    fn strips(&self) -> impl DoubleEndedIterator<Item = (Vec<usize>, &Matrix)> {
        let own = self.own.iter().enumerate().map(|(group, rows)| (self.layout.local(group), rows));
        own.chain([(self.layout.shared.clone(), &self.shared)])
    }

    /// The offset δ = R⁻¹ `t`.
    pub fn offset(&self, t: &[f64]) -> Vec<f64> {
        let mut offset = vec![0.0; t.len()];
        for (columns, rows) in self.strips().rev() {
            for j in (0..rows.height()).rev() {
                let later = dot(&rows.row(j)[j + 1..], &gather(&offset, &columns[j + 1..]));
                offset[columns[j]] = (t[columns[j]] - later) / rows[(j, j)];
            }
        }
        offset
    }

    /// A `gradient` in δ as one in t.
    fn whiten(&self, gradient: &[f64]) -> Vec<f64> {
        let (mut left, mut white) = (gradient.to_vec(), vec![0.0; gradient.len()]);
        for (columns, rows) in self.strips() {
            for (j, row) in rows.rows().enumerate() {
                let own = left[columns[j]] / row[j];
                white[columns[j]] = own;
                columns.iter().zip(row).for_each(|(&d, entry)| left[d] -= own * entry);
            }
        }
        white
    }

    /// Newton's step for this `gradient`.
    pub fn solve(&self, gradient: &[f64]) -> Vec<f64> {
        self.offset(&self.whiten(gradient))
    }

    /// A gradient in t as one in δ.
    pub fn gradient(&self, white: &[f64]) -> Vec<f64> {
        let mut gradient = vec![0.0; white.len()];
        for (columns, rows) in self.strips() {
            add_at(&mut gradient, &columns, &rows.combine(&gather(white, &columns)));
        }
        gradient
    }

    /// R on one `group`'s local parameters.
    fn local(&self, group: usize) -> Matrix {
        let (own, count) = (&self.own[group], self.own[group].height());
        Matrix::from_fn(own.width(), own.width(), |i, j| match i.checked_sub(count) {
            None => own[(i, j)],
            Some(i) => j.checked_sub(count).map_or(0.0, |j| self.shared[(i, j)]),
        })
    }

    /// R⁻¹ on them.
    pub fn local_inverse(&self, group: usize) -> Matrix {
        self.local(group).solve_upper(Matrix::identity(self.own[group].width()))
    }

    /// A `curvature` in δ as one in t.
    pub fn white(&self, curvature: &Curvature) -> Curvature {
        let turned = |(group, block): (usize, &Matrix)| {
            let inverse = self.local_inverse(group);
            inverse.transposed().times(&block.times(&inverse))
        };
        let blocks = curvature.blocks.iter().enumerate().map(turned).collect();
        Curvature { layout: self.layout.clone(), blocks }
    }

    /// The curvature in δ, from each group's block in t.
    pub fn curvature(&self, blocks: &[Matrix]) -> Curvature {
        let turned = |(group, block): (usize, &Matrix)| {
            let root = self.local(group);
            root.transposed().times(&block.times(&root))
        };
        let blocks = blocks.iter().enumerate().map(turned).collect();
        Curvature { layout: self.layout.clone(), blocks }
    }

    /// Each coordinate's standard error, with the others unknown. It is 0 for one that is held.
    pub fn errors(&self) -> Vec<f64> {
        let mut errors = vec![0.0; self.layout.dim];
        for group in 0..self.own.len() {
            for (d, row) in
                self.layout.local(group).into_iter().zip(self.local_inverse(group).rows())
            {
                errors[d] = dot(row, row).sqrt();
            }
        }
        errors
    }

    /// For each colour, the t that moves its members along their profiles, to where each falls by
    /// ½. The shared parameters do not follow a group's own.
    pub fn profile_directions(&self) -> Vec<Vec<f64>> {
        let mut directions = vec![vec![0.0; self.layout.dim]; self.layout.colours()];
        for (group, own) in self.layout.own.iter().enumerate() {
            let (local, inverse) = (self.layout.local(group), self.local_inverse(group));
            for (row, colour) in inverse.rows().zip(self.layout.local_colours(group)) {
                let moved =
                    if self.layout.is_shared(colour) { own.len()..row.len() } else { 0..own.len() };
                let length = dot(&row[moved.clone()], &row[moved.clone()]).sqrt();
                moved.for_each(|k| directions[colour][local[k]] = row[k] / length);
            }
        }
        directions
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Parameters 0 and 2 belong to two series, and 1 is shared.
    fn panel() -> Curvature {
        let block = |values: [f64; 4]| Matrix::from_values(2, values.to_vec()).unwrap();
        let blocks = vec![block([2.0, 1.0, 1.0, 1.0]), block([4.0, -2.0, -2.0, 2.0])];
        Curvature { layout: Layout::new(&[Some(0), None, Some(1)], 2), blocks }
    }

    fn assert_near(found: &[f64], expected: &[f64]) {
        assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-9), "{found:?}");
    }

    #[test]
    fn a_panels_frame_inverts_the_whole_matrix() {
        // That is [[2, 1, 0], [1, 3, −2], [0, −2, 4]], with a determinant of 12.
        let frame = panel().frame(&[0.0; 3]);
        assert_near(&frame.solve(&[4.0, 1.0, 8.0]), &[1.0, 2.0, 3.0]);
        assert_near(&frame.errors(), &[8.0, 8.0, 5.0].map(|it: f64| (it / 12.0).sqrt()));
        assert_near(&frame.gradient(&frame.whiten(&[4.0, 1.0, 8.0])), &[4.0, 1.0, 8.0]);
        let along = frame.offset(&frame.profile_directions()[1]);
        assert_near(&[along[1], panel().fall(&[0.0; 3], &along)], &[frame.errors()[1], 0.5]);
    }

    #[test]
    fn a_saddle_still_gives_a_step_uphill() {
        let mut saddle = panel();
        saddle.blocks[0][(0, 0)] = -1e-9;
        let gradient = [1.0, -2.0, 0.5];
        let step = saddle.frame(&[1e-6; 3]).solve(&gradient);
        assert!(dot(&step, &gradient) > 0.0 && dot(&step, &step) < 1e4, "{step:?}");
    }
}
