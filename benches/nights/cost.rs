//! What some commands have cost, as Linux counts it for a process's finished children.

use std::fs;
use std::ops::AddAssign;

/// The unit of the times in `/proc`.
const TICKS_A_SECOND: f64 = 100.0;

#[derive(Clone, Copy, Default)]
pub struct Cost {
    /// Processor time, in the program and in the kernel.
    pub seconds: f64,
    /// Bytes written, to files of any kind and to the output.
    pub written: f64,
}

impl Cost {
    pub fn of(commands: impl FnOnce()) -> Cost {
        let before = Cost::so_far();
        commands();
        let after = Cost::so_far();
        Cost { seconds: after.seconds - before.seconds, written: after.written - before.written }
    }

    fn so_far() -> Cost {
        let read =
            |name: &str| fs::read_to_string(format!("/proc/self/{name}")).expect("it is Linux");
        let (stat, io) = (read("stat"), read("io"));
        let number = |text: &str| text.parse::<f64>().expect("it is a number");
        // The fields after the command's name begin with the third, and we want the 16th and 17th.
        let fields = stat.rsplit(") ").next().unwrap_or_default().split(' ');
        let ticks: f64 = fields.skip(13).take(2).map(number).sum();
        let written = io.lines().find_map(|line| line.strip_prefix("wchar: ")).map(number);
        Cost { seconds: ticks / TICKS_A_SECOND, written: written.expect("writes are counted") }
    }
}

impl AddAssign for Cost {
    fn add_assign(&mut self, other: Cost) {
        self.seconds += other.seconds;
        self.written += other.written;
    }
}
