//! Decides once whether the coders may use optional CPU instructions.

use std::sync::LazyLock;

/// False when `STORE_NO_SIMD` is set, which forces the portable paths.
pub(crate) fn vectors_enabled() -> bool {
    static ENABLED: LazyLock<bool> = LazyLock::new(|| std::env::var_os("STORE_NO_SIMD").is_none());
    *ENABLED
}
