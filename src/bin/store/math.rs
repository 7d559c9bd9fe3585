//! The few functions of the C mathematics library that the command and SQLite call.
//!
//! With these linked in, that library is not loaded, which would take a twentieth of a small read.
//! If another function of it comes into use, it is loaded again and nothing else changes.
#![allow(unsafe_code)]

// SAFETY: each name is given the signature and the meaning that C gives it, but for `errno`,
// which no caller reads.

#[unsafe(no_mangle)]
extern "C" fn exp2(x: f64) -> f64 {
    libm::exp2(x)
}

#[unsafe(no_mangle)]
extern "C" fn log(x: f64) -> f64 {
    libm::log(x)
}

#[unsafe(no_mangle)]
extern "C" fn log2(x: f64) -> f64 {
    libm::log2(x)
}

#[unsafe(no_mangle)]
extern "C" fn pow(x: f64, y: f64) -> f64 {
    libm::pow(x, y)
}
