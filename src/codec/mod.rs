//! Bytes in, bytes out: the coders under the store.
