//! Large tables, made without a trip through the stack.

/// An array of `value` on the heap. If that is a plain zero, its pages are not touched until used.
pub(crate) fn filled<T: Clone, const N: usize>(value: T) -> Box<[T; N]> {
    vec![value; N].try_into().unwrap_or_else(|_| unreachable!("the vector has N items"))
}
