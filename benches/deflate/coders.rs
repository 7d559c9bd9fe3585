//! The three zlib coders behind one interface. Each reuses its state and its output buffer.

use deltastore::codec::deflate::{Compressor, Decompressor, Level};

pub trait Coder {
    fn compress(&mut self, data: &[u8]) -> &[u8];
    fn decompress(&mut self, stream: &[u8], size: usize) -> &[u8];
}

/// Ours, libdeflate and zlib-rs, whose levels stop at 9.
pub fn coders(level: u8) -> [Box<dyn Coder>; 3] {
    let ours = Level::new(level).expect("levels go up to 12");
    let theirs = libdeflater::CompressionLvl::new(level.into()).expect("levels go up to 12");
    [
        Box::new(Pair(Compressor::new(ours), Decompressor::new(), Vec::new())),
        Box::new(Pair(
            libdeflater::Compressor::new(theirs),
            libdeflater::Decompressor::new(),
            Vec::new(),
        )),
        Box::new(Pair(
            zlib_rs::Deflate::new(level.min(9).into(), true, 15),
            zlib_rs::Inflate::new(true, 15),
            Vec::new(),
        )),
    ]
}

struct Pair<C, D>(C, D, Vec<u8>);

fn room(buffer: &mut Vec<u8>, size: usize) -> &mut [u8] {
    buffer.resize(buffer.len().max(size), 0);
    &mut buffer[..size]
}

impl Coder for Pair<Compressor, Decompressor> {
    fn compress(&mut self, data: &[u8]) -> &[u8] {
        self.2.clear();
        self.0.zlib(data, &mut self.2);
        &self.2
    }

    fn decompress(&mut self, stream: &[u8], size: usize) -> &[u8] {
        self.2.clear();
        self.1.zlib(stream, &mut self.2, size).expect("the stream is valid");
        &self.2
    }
}

impl Coder for Pair<libdeflater::Compressor, libdeflater::Decompressor> {
    fn compress(&mut self, data: &[u8]) -> &[u8] {
        let size = self
            .0
            .zlib_compress(data, room(&mut self.2, data.len() * 2 + 64))
            .expect("there is room");
        &self.2[..size]
    }

    fn decompress(&mut self, stream: &[u8], size: usize) -> &[u8] {
        let size =
            self.1.zlib_decompress(stream, room(&mut self.2, size)).expect("the stream is valid");
        &self.2[..size]
    }
}

impl Coder for Pair<zlib_rs::Deflate, zlib_rs::Inflate> {
    fn compress(&mut self, data: &[u8]) -> &[u8] {
        self.0.reset();
        let out = room(&mut self.2, data.len() * 2 + 64);
        self.0.compress(data, out, zlib_rs::DeflateFlush::Finish).expect("there is room");
        &self.2[..self.0.total_out() as usize]
    }

    fn decompress(&mut self, stream: &[u8], size: usize) -> &[u8] {
        self.1.reset(true);
        self.1
            .decompress(stream, room(&mut self.2, size), zlib_rs::InflateFlush::Finish)
            .expect("the stream is valid");
        &self.2[..self.1.total_out() as usize]
    }
}
