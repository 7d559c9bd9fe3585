//! Parity: what it adds to the time of a dense pack, and its size, speed and strength beside `par2`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::history::History;
use crate::measure::{best_of, bytes_in, output, peak_heap, seconds, store, table};
use crate::pack::as_store;

const SECTOR: usize = 4096;

/// The time that parity takes is too small a part of a pack's to show in a difference of the two.
/// So it is timed alone, by a `pack` that has nothing else to do, less one that has nothing at all.
fn time_of_parity(dir: &Path, runs: usize) -> f64 {
    let [adding, idle] = best_of(runs, || {
        seconds(&mut store(dir, &["pack", "--parity", "0"]));
        [(); 2].map(|()| seconds(&mut store(dir, &["pack", "--parity", "2"])))
    });
    adding - idle
}

pub fn times(histories: &[History], runs: usize) {
    table("Seconds of `pack --dense`", &["History", "Pack", "Parity", "Share of time", "Of size"]);
    for history in histories {
        let dir = as_store(history);
        let pack = seconds(&mut store(&dir, &["pack", "--dense", "--parity", "0"]));
        let (parity, name) = (time_of_parity(&dir, runs), &history.name);
        let size = 100.0 * bytes_in(&dir, ".parity") as f64 / bytes_in(&dir, ".dense") as f64;
        println!(
            "| {name} | {pack:.2} | {parity:.4} | {:.1}% | {size:.1}% |",
            100.0 * parity / pack
        );
    }
}

struct Random(u64);

impl Random {
    fn next(&mut self) -> u64 {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        self.0
    }

    fn below(&mut self, bound: usize) -> usize {
        (self.next() >> 16) as usize % bound
    }
}

/// Does some amount of one kind of damage to a file.
type Damage = fn(&mut Vec<u8>, usize, &mut Random);

const FLIPS: Damage = |bytes, count, random| {
    for _ in 0..count {
        let at = random.below(bytes.len());
        bytes[at] ^= 1 << random.below(8);
    }
};

const SECTORS: Damage = |bytes, count, random| {
    for _ in 0..count {
        let at = random.below(bytes.len() / SECTOR) * SECTOR;
        bytes[at..][..SECTOR].fill(0);
    }
};

const CUT_KIB: Damage = |bytes, kib, _| bytes.truncate(bytes.len().saturating_sub(kib << 10));

/// A store with one pack of noise, which is the worst case: it is the quickest to pack.
struct Sample {
    folder: tempfile::TempDir,
    dir: PathBuf,
    pack: PathBuf,
    sound: Vec<u8>,
    seconds_to_pack: f64,
}

impl Sample {
    fn new(megabytes: usize) -> Sample {
        let (folder, mut random) = (tempfile::tempdir().unwrap(), Random(1));
        let (dir, files) = (folder.path().join("store"), folder.path().join("files"));
        fs::create_dir(&files).unwrap();
        for number in 0..megabytes {
            let noise = Vec::from_iter((0..125_000).flat_map(|_| random.next().to_le_bytes()));
            fs::write(files.join(number.to_string()), noise).unwrap();
        }
        output(store(&dir, &["add"]).arg(&files));
        let seconds_to_pack = seconds(&mut store(&dir, &["pack", "--dense", "--parity", "0"]));
        let mut packs = dir.join("objects/pack").read_dir().unwrap().map(|it| it.unwrap().path());
        let pack = packs.find(|path| path.extension().is_some_and(|it| it == "dense")).unwrap();
        Sample { sound: fs::read(&pack).unwrap(), folder, dir, pack, seconds_to_pack }
    }

    /// `par2` on the pack, with its own files kept outside the store.
    fn par2(&self, args: &[&str]) -> Command {
        let mut command = Command::new("par2");
        command.args(args).arg("-qq").arg("-B").arg(self.folder.path());
        command.arg(self.folder.path().join("pack.par2")).stderr(Stdio::null());
        command
    }

    fn spoil(&self, damage: Damage, amount: usize) {
        let mut bytes = self.sound.clone();
        damage(&mut bytes, amount, &mut Random(amount as u64 + 7));
        fs::remove_file(&self.pack).unwrap();
        fs::write(&self.pack, bytes).unwrap();
    }

    /// The most damage after which `can_mend` still says yes, to within a tenth.
    fn most_survived(&self, damage: Damage, can_mend: impl Fn() -> bool) -> usize {
        let (mut low, mut high) = (0, None);
        while high.is_none_or(|high| high - low > 1.max(low / 10)) {
            let amount = high.map_or(16.max(low * 8), |high| (low + high) / 2);
            self.spoil(damage, amount);
            if can_mend() { low = amount } else { high = Some(amount) }
        }
        low
    }

    fn print_row(
        &self,
        name: &str,
        figures: String,
        repair: &mut Command,
        can_mend: impl Fn() -> bool,
    ) {
        let [flips, sectors, cut] =
            [FLIPS, SECTORS, CUT_KIB].map(|it| self.most_survived(it, &can_mend));
        self.spoil(SECTORS, 1);
        let repair = seconds(repair);
        assert!(fs::read(&self.pack).unwrap() == self.sound);
        let megabytes = self.sound.len() / 1_000_000;
        println!(
            "| {megabytes} MB | {name} | {figures} | {repair:.2} | {flips} | {sectors} | {cut} |"
        );
    }
}

/// Both get 2%, and `par2` its defaults otherwise.
pub fn beside_par2(sizes: &[usize], runs: usize) {
    let columns =
        ["Pack", "By", "Size", "To make", "Heap, MB", "To repair", "Flips", "Sectors", "KiB cut"];
    table("Parity, its seconds, and the most damage that it survived", &columns);
    for sample in sizes.iter().map(|&megabytes| Sample::new(megabytes)) {
        let (dir, top) = (&sample.dir, sample.folder.path());
        let figures = |ending: &str, time: f64, heap: f64| {
            let size = 100.0 * bytes_in(top, ending) as f64 / sample.sound.len() as f64;
            format!("{size:.2}% | {time:.3} | {:.0}", heap / 1e6)
        };
        let heap = peak_heap(&mut store(dir, &["pack", "--parity", "2"]));
        let time = time_of_parity(dir, runs);
        let name = format!("`store` ({:.1}% of `pack`)", 100.0 * time / sample.seconds_to_pack);
        let can_mend = || {
            let report = store(dir, &["verify"]).output().unwrap();
            String::from_utf8_lossy(&report.stderr).contains("will lose nothing")
        };
        let repair = &mut store(dir, &["verify", "--repair"]);
        sample.print_row(&name, figures(".parity", time, heap), repair, can_mend);

        let create = || {
            let old = top.read_dir().unwrap().map(|file| file.unwrap().path());
            old.filter(|path| path.is_file()).for_each(|path| fs::remove_file(path).unwrap());
            let mut command = sample.par2(&["create", "-r2", "-n1"]);
            command.arg(&sample.pack);
            command
        };
        let (heap, [time]) = (peak_heap(&mut create()), best_of(runs, || [seconds(&mut create())]));
        // It exits with 1 if a repair is needed and possible.
        let can_mend = || sample.par2(&["verify"]).output().unwrap().status.code() == Some(1);
        sample.print_row(
            "`par2`",
            figures(".par2", time, heap),
            &mut sample.par2(&["repair"]),
            can_mend,
        );
    }
}
