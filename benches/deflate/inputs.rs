//! Gathers what the benchmark compresses: whole files, and the entries of Git packs.

use std::path::{Path, PathBuf};
use std::{fs, io};

use deltastore::codec::deflate::Decompressor;

/// Pack entries are sampled down to about this many bytes, to keep a run short.
const SAMPLE_BYTES: usize = 1_000_000;

/// Items that are compressed one by one and reported together.
pub struct Input {
    pub name: String,
    pub items: Vec<Vec<u8>>,
}

/// The single files and the bundles in the folder that `STORE_CORPORA` names.
pub fn shared_corpora() -> Vec<PathBuf> {
    let corpora = std::env::var_os("STORE_CORPORA").expect("name some files, or set STORE_CORPORA");
    let corpora = Path::new(&corpora);
    ["files", "spec.bundle", "sp500.bundle", "tz.bundle", "fires.bundle"]
        .map(|name| corpora.join(name))
        .into()
}

/// Made-up data of the kinds that are unlike text.
pub fn generated() -> Vec<Input> {
    const BYTES: usize = 600_000;
    let letters = |alphabet: &[u8]| {
        let next =
            |state: &u64| Some(state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1));
        let states = std::iter::successors(Some(1), next).take(BYTES);
        states.map(|state| alphabet[(state >> 40) as usize % alphabet.len()]).collect()
    };
    let longer = |(short, long): (Vec<u8>, Vec<u8>), _| (long.clone(), [long, short].concat());
    let (_, word) = (0..27).fold((b"a".to_vec(), b"ab".to_vec()), longer);
    [
        ("Hex digits", letters(b"0123456789abcdef")),
        ("DNA letters", letters(b"ACGT")),
        ("Two letters", letters(b"ab")),
        ("Two letters, nine to one", letters(b"aaaaaaaaab")),
        ("Rising 32-bit integers", (0..BYTES as u32 / 4).flat_map(u32::to_le_bytes).collect()),
        ("A Fibonacci word", word[..BYTES].to_vec()),
    ]
    .map(|(name, bytes)| Input { name: name.into(), items: vec![bytes] })
    .into()
}

/// Reads files and folders. With `each`, every file is reported alone.
pub fn load(paths: &[PathBuf], each: bool) -> io::Result<Vec<Input>> {
    let (mut inputs, mut entries) = (Vec::new(), Vec::new());
    for path in paths {
        let named =
            |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", path.display()));
        if path.is_dir() {
            let mut inside = fs::read_dir(path)?
                .map(|entry| Ok(entry?.path()))
                .collect::<io::Result<Vec<_>>>()?;
            inside.retain(|path| path.is_file());
            inside.sort();
            inputs.extend(load(&inside, true)?);
        } else if path
            .extension()
            .is_some_and(|extension| extension == "pack" || extension == "bundle")
        {
            entries.extend(pack_entries(&fs::read(path).map_err(named)?));
        } else {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            inputs.push(Input { name, items: vec![fs::read(path).map_err(named)?] });
        }
    }
    if !each {
        inputs = vec![Input {
            name: "files".into(),
            items: inputs.into_iter().flat_map(|input| input.items).collect(),
        }];
    }
    for (name, sizes) in [("30-500 B", 30..=500), ("0.5-100 KB", 501..=100_000)] {
        let fitting = entries.iter().filter(|entry| sizes.contains(&entry.len()));
        let step = fitting.clone().map(Vec::len).sum::<usize>() / SAMPLE_BYTES + 1;
        inputs.push(Input { name: name.into(), items: fitting.step_by(step).cloned().collect() });
    }
    inputs.retain(|input| !input.items.is_empty());
    Ok(inputs)
}

/// The inflated entries of a SHA-1 pack or bundle, with deltas left as deltas.
fn pack_entries(file: &[u8]) -> Vec<Vec<u8>> {
    const OFFSET_DELTA: u8 = 6;
    const ID_DELTA: u8 = 7;
    let pack =
        &file[memchr::memmem::find(file, b"PACK\0\0\0\x02").expect("the file holds a pack")..];
    let count = u32::from_be_bytes([pack[8], pack[9], pack[10], pack[11]]);
    let after_number =
        |at: usize| at + 1 + pack[at..].iter().take_while(|&&byte| byte >= 0x80).count();
    let (mut decompressor, mut at) = (Decompressor::new(), 12);
    let entries = (0..count).map(|_| {
        at = match pack[at] >> 4 & 7 {
            OFFSET_DELTA => after_number(after_number(at)),
            ID_DELTA => after_number(at) + 20,
            _ => after_number(at),
        };
        let mut entry = Vec::new();
        at += decompressor.zlib(&pack[at..], &mut entry, usize::MAX).expect("the pack is intact");
        entry.shrink_to_fit();
        entry
    });
    entries.collect()
}
