use std::io::Cursor;

use super::*;
use crate::codec::deflate::tests::samples::Random;

const SECTOR: usize = 4096;

/// A file of noise, and its parity.
struct Sample {
    file: Vec<u8>,
    parity: Vec<u8>,
}

impl Sample {
    fn new(len: usize, percent: u8) -> Sample {
        let (file, mut parity) = (Random(len as u64).noise(len), Vec::new());
        write(&file, Share(percent), &mut parity).unwrap();
        Sample { file, parity }
    }

    fn survives(&self, damage: impl FnOnce(&mut [u8])) -> bool {
        let mut file = self.file.clone();
        damage(&mut file);
        assert!(file != self.file);
        Parity::parse(&self.parity).unwrap().mend(&mut Cursor::new(&mut file[..])).unwrap();
        file == self.file
    }
}

#[test]
fn a_file_of_any_size_survives_a_flipped_bit() {
    for len in [1, 63, 64, 65, 129, 4097, 70_000] {
        let sample = Sample::new(len, 1);
        for at in [0, len / 2, len - 1] {
            assert!(sample.survives(|file| file[at] ^= 1 << (at % 8)), "{at} of {len}");
        }
    }
}

#[test]
fn a_megabyte_survives_any_sector_and_hundreds_of_flips() {
    let (sample, mut random) = (Sample::new(1_000_000, 2), Random(1));
    for start in [0, 5 * SECTOR, 77_777, 1_000_000 - SECTOR] {
        assert!(sample.survives(|file| file[start..][..SECTOR].fill(0)), "{start}");
    }
    // These are many more than there are recovery shards, but seldom two in a shard.
    assert!(sample.survives(|file| {
        (0..120).for_each(|_| file[random.below(1_000_000)] ^= 1 << random.below(8));
        file[..SECTOR].fill(0);
    }));
    assert!(!sample.survives(|file| file[..20_000].fill(0)));
}

#[test]
fn a_file_of_several_groups_survives_damage_of_half_its_parity() {
    let (sample, mut random) = (Sample::new(17_000_001, 2), Random(2));
    let (len, half) = (sample.file.len(), sample.parity.len() / 2);
    assert_eq!(Parity::parse(&sample.parity).unwrap().header.groups().count(), 2);
    assert!(sample.survives(|file| file[len - half..].fill(0)));
    assert!(sample.survives(|file| {
        for _ in 0..half / SECTOR {
            file[random.below(len / SECTOR) * SECTOR..][..SECTOR].fill(0);
        }
    }));
}

/// Holds the promise of the specification, for files too large to make.
#[test]
fn the_share_is_kept_and_covers_a_stretch_of_half_its_size() {
    let lengths = std::iter::successors(Some(200_000u64), |len| Some(len + len / 37));
    for len in lengths.take_while(|&len| len < 9 << 30) {
        let header = Header::new(len, b"", Share::DEFAULT);
        assert!((len / 60..=len / 50).contains(&header.parity_len()), "{len}");
        let groups = Vec::from_iter(header.groups());
        let shard_len = header.shard_len() as u64;
        assert_eq!(groups.iter().map(|it| it.shards as u64).sum::<u64>(), len.div_ceil(shard_len));
        let stride = header.range(&groups[0], 1).start;
        let longest = header.recovery() as u64 * stride - shard_len;
        assert!(longest >= (len / 100).min(5 << 20) || len < 500_000, "{len}");
    }
}

#[test]
fn damaged_parity_is_noticed_and_still_mends() {
    let sound = Sample::new(700, 2);
    assert!(Parity::parse(&sound.parity).unwrap().is_intact());
    for at in 0..sound.parity.len() {
        let mut sample = Sample { file: sound.file.clone(), parity: sound.parity.clone() };
        sample.parity[at] ^= 1 << (at % 8);
        assert!(!Parity::parse(&sample.parity).unwrap().is_intact(), "{at}");
        assert!(at % 5 > 0 || sample.survives(|file| file[300] ^= 0xff), "{at}");
        assert!(Parity::parse(&sound.parity[..at]).is_none_or(|it| !it.is_intact()), "{at}");
    }
}

#[test]
fn both_engines_give_the_same_bytes() {
    let Sample { file, parity } = Sample::new(50_000, 30);
    let (header, mut quick) = (Header::new(50_000, &file, Share(30)), Vec::new());
    write_with(DefaultEngine::new(), &header, &file, &mut quick).unwrap();
    assert!(quick == parity);
}

/// An element of the field, as `docs/formats/parity.md` maps a number to one.
fn element(number: usize) -> u32 {
    const BASIS: [u32; 16] = [
        0x0001, 0xacca, 0x3c0e, 0x163e, 0xc582, 0xed2e, 0x914c, 0x4012, 0x6c98, 0x10d8, 0x6a72,
        0xb900, 0xfdb8, 0xfb34, 0xff38, 0x991e,
    ];
    (0..16).filter(|bit| number >> bit & 1 == 1).fold(0, |sum, bit| sum ^ BASIS[bit])
}

fn times(a: u32, b: u32) -> u32 {
    (0..16).rev().fold(0, |sum, bit| (sum << 1) ^ ((sum >> 15) * 0x1002d) ^ (a * (b >> bit & 1)))
}

/// A new release of the crate must not change the file format.
#[test]
fn the_recovery_shards_are_those_of_the_specification() {
    let Sample { mut file, parity } = Sample::new(5000, 20);
    let header = Header::parse(&parity).unwrap();
    let (shards, recovery, points) = (40, 5, 8);
    assert_eq!((header.shard_len(), header.recovery()), (128, recovery));
    file.resize(shards * 128, 0);
    let stored = &parity[HEADER_LEN + (shards + recovery) * CRC_LEN..];
    for low in [0, 31, 64, 70] {
        let symbol = |bytes: &[u8], shard: usize| {
            let at = shard * 128 + low;
            element(usize::from(bytes[at]) | usize::from(bytes[at + 32]) << 8)
        };
        for j in 0..recovery {
            let others = || (0..points).filter(|&other| other != j);
            let product = |x: usize| others().fold(1, |all, other| times(all, element(x ^ other)));
            let terms = (0..shards).map(|i| times(symbol(&file, i), product(points + i)));
            assert_eq!(times(symbol(stored, j), product(j)), terms.fold(0, |sum, it| sum ^ it));
        }
    }
}

#[test]
fn forged_parity_does_no_harm() {
    let mut random = Random(3);
    for seed in fuzzing::seeds() {
        fuzzing::parity(&seed);
        for at in 5..17 {
            let mut forged = seed.clone();
            forged[at] = random.below(14) as u8;
            fuzzing::parity(&forged[..forged.len() - random.below(60)]);
        }
    }
}
