//! The way in to the parity's parser for the target in `fuzz/`.

use std::io::Cursor;

use super::{HEADER_LEN, Parity, Share};

/// Parity whose header's CRC is put right, to be tried on a file of zeros. The input is also taken
/// as a file, which must survive the loss of a byte.
pub fn parity(input: &[u8]) {
    let mut forged = input.to_vec();
    if let Some((fields, crc)) = forged.get_mut(..HEADER_LEN).and_then(<[u8]>::split_last_chunk_mut)
    {
        *crc = crc32fast::hash(fields).to_le_bytes();
    }
    if let Some(parity) = Parity::parse(&forged).filter(|it| it.may_mend(1 << 16)) {
        parity.is_intact();
        parity.mend(&mut Cursor::new(vec![0; parity.header.len as usize])).unwrap();
    }

    let [share, place, ..] = *input else { return };
    let (mut bytes, mut file) = (Vec::new(), input.to_vec());
    super::write(input, Share(share % 100 + 1), &mut bytes).unwrap();
    file[usize::from(place) * input.len() / 256] ^= share;
    let parity = Parity::parse(&bytes).unwrap();
    parity.mend(&mut Cursor::new(&mut file[..])).unwrap();
    assert!(parity.is_intact() && file == input);
}

/// The parity of files that are mostly zeros, so that the target can mend them.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let seed = |(len, percent): (usize, u8)| {
        let (mut file, mut bytes) = (vec![0; len], Vec::new());
        (file[0], file[len / 2]) = (7, 1);
        super::write(&file, Share(percent), &mut bytes).unwrap();
        bytes
    };
    [(3, 2), (700, 100), (20_000, 10)].map(seed).into()
}
