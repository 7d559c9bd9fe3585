//! The one clock that history reads, so that tests can set it.

#[cfg(test)]
thread_local! {
    static SET_TIME: std::cell::Cell<Option<i64>> = const { std::cell::Cell::new(None) };
}

/// The present, in seconds since 1970.
pub(crate) fn now() -> i64 {
    #[cfg(test)]
    if let Some(time) = SET_TIME.get() {
        return time;
    }
    jiff::Timestamp::now().as_second()
}

/// Stops this thread's clock at `time`.
#[cfg(test)]
pub(crate) fn set_now(time: i64) {
    SET_TIME.set(Some(time));
}
