//! The arithmetic of positions on a page.

use lopdf::Object;

/// A transformation of the plane, as the six numbers that a PDF writes.
#[derive(Clone, Copy)]
pub(super) struct Matrix(pub [f32; 6]);

impl Matrix {
    pub(super) const IDENTITY: Matrix = Matrix::shift(0.0, 0.0);

    pub(super) const fn shift(x: f32, y: f32) -> Matrix {
        Matrix([1.0, 0.0, 0.0, 1.0, x, y])
    }

    /// Reads up to six numbers. With none, nothing is transformed.
    pub(super) fn of<'o>(numbers: impl IntoIterator<Item = &'o Object>) -> Matrix {
        let mut matrix = Matrix::IDENTITY;
        matrix
            .0
            .iter_mut()
            .zip(numbers)
            .for_each(|(slot, it)| *slot = it.as_float().unwrap_or(0.0));
        matrix
    }

    /// This transformation, followed by another.
    pub(super) fn then(self, Matrix([a, b, c, d, e, f]): Matrix) -> Matrix {
        let [[x0, y0], [x1, y1], [x2, y2]] = [0, 2, 4]
            .map(|at| [self.0[at] * a + self.0[at + 1] * c, self.0[at] * b + self.0[at + 1] * d]);
        Matrix([x0, y0, x1, y1, x2 + e, y2 + f])
    }

    /// To a tenth of a point, as programs round differently.
    pub(super) fn rounded(self) -> Vec<u8> {
        self.0.iter().flat_map(|number| ((number * 10.0).round() as i32).to_le_bytes()).collect()
    }
}
