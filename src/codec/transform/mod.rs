//! Opens files whose bytes hide their likeness, such as compressed ones, and rebuilds them exactly.

pub mod deflate;
