//! Other people's DEFLATE encoders, each in all its settings. The benchmark shares this file.

use std::process::Command;

/// An encoder, and how to run it.
pub struct Encoder {
    pub name: &'static str,
    /// Its settings, between commas.
    settings: &'static str,
    way: Way,
}

enum Way {
    /// A function of the level and the text.
    Linked(fn(u8, &[u8]) -> Vec<u8>),
    /// A shell command that reads the file `text` and writes gzip. `$1` is the setting.
    Gzip(&'static str),
    /// A command, a file's name and its source. The program reads `text`, and for each
    /// argument writes a raw stream after its length in four bytes.
    Program(&'static str, &'static str, &'static str),
}

/// A raw DEFLATE stream, and the setting that made it.
pub struct Encoded {
    pub setting: &'static str,
    pub stream: Vec<u8>,
}

const LEVELS: &str = "1,2,3,4,5,6,7,8,9";

/// The level, strategy, memory level and window bits. Strategies are: default, filtered,
/// Huffman only, runs and fixed codes.
const ZLIB_SETTINGS: &str = "0 0 8 15,1 0 8 15,2 0 8 15,3 0 8 15,4 0 8 15,5 0 8 15,6 0 8 15,\
    7 0 8 15,8 0 8 15,9 0 8 15,1 1 8 15,6 1 8 15,9 1 9 15,6 2 8 15,6 3 8 15,1 4 8 15,6 4 8 15,\
    9 0 9 15,1 0 9 15,6 0 5 15,6 0 1 15,6 0 8 12,9 0 8 9,3 0 7 13";

const PYTHON: &str = r#"
import sys, zlib
text: bytes = open("text", "rb").read()
for setting in sys.argv[1:]:
    level, strategy, memory, window = map(int, setting.split())
    encoder = zlib.compressobj(level, zlib.DEFLATED, -window, memory, strategy)
    stream: bytes = encoder.compress(text) + encoder.flush()
    sys.stdout.buffer.write(len(stream).to_bytes(4, "little") + stream)
"#;

const GO: &str = r#"
package main
import ("bytes"; "compress/flate"; "encoding/binary"; "os"; "strconv")
func main() {
    text, _ := os.ReadFile("text")
    for _, setting := range os.Args[1:] {
        var stream bytes.Buffer
        level, _ := strconv.Atoi(setting)
        encoder, _ := flate.NewWriter(&stream, level)
        encoder.Write(text)
        encoder.Close()
        binary.Write(os.Stdout, binary.LittleEndian, uint32(stream.Len()))
        stream.WriteTo(os.Stdout)
    }
}
"#;

const NODE: &str = r#"
const text = require("fs").readFileSync("text");
for (const setting of process.argv.slice(2)) {
    const stream = require("zlib").deflateRawSync(text, { level: Number(setting) });
    process.stdout.write(Buffer.concat([Buffer.from(Uint32Array.of(stream.length).buffer), stream]));
}
"#;

const fn encoder(name: &'static str, settings: &'static str, way: Way) -> Encoder {
    Encoder { name, settings, way }
}

pub static ENCODERS: [Encoder; 12] = [
    encoder("zlib", ZLIB_SETTINGS, Way::Program("python3", "encode.py", PYTHON)),
    encoder("gzip", LEVELS, Way::Gzip("gzip -$1 <text")),
    encoder("gzip-rsyncable", "1,6,9", Way::Gzip("gzip --rsyncable -$1 <text")),
    encoder("pigz", "-1,-6,-9,-6 -i,-6 -R", Way::Gzip("pigz -p2 -b32 $1 <text")),
    encoder("zlib-ng", LEVELS, Way::Linked(zlib_ng)),
    encoder("node", LEVELS, Way::Program("node", "encode.js", NODE)),
    encoder("libdeflate", "1,2,3,4,5,6,7,8,9,10,12", Way::Linked(libdeflate)),
    encoder("miniz", "1,2,3,4,5,6,7,8,9,10", Way::Linked(miniz)),
    encoder("go", "-2,1,2,3,4,5,6,7,8,9", Way::Program("go run", "encode.go", GO)),
    encoder("7-zip", "1,5,9", Way::Gzip("7z a -tgzip -mx=$1 -an -si -so <text")),
    encoder("zopfli", "5", Way::Gzip("zopfli -c --i$1 text")),
    encoder("ours", "1,3,6,9,12", Way::Linked(ours)),
];

impl Encoder {
    /// The streams of `text` in every setting. Panics if the encoder is not installed.
    pub fn encode(&self, text: &[u8]) -> Vec<Encoded> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("text"), text).unwrap();
        let settings: Vec<_> = self.settings.split(',').collect();
        let shell = |script: &str, arguments: &[&str]| {
            let mut command = Command::new("sh");
            command.args(["-c", script, "sh"]).args(arguments).current_dir(&folder);
            let output = command.output().unwrap();
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
            output.stdout
        };
        let streams: Vec<_> = match self.way {
            Way::Linked(run) => settings.iter().map(|n| run(n.parse().unwrap(), text)).collect(),
            Way::Gzip(script) => {
                settings.iter().map(|n| unwrap_gzip(&shell(script, &[n]))).collect()
            }
            Way::Program(command, name, source) => {
                std::fs::write(folder.path().join(name), source).unwrap();
                split_streams(&shell(&format!("{command} {name} \"$@\""), &settings))
            }
        };
        assert_eq!(streams.len(), settings.len());
        let label = |(setting, stream)| Encoded { setting, stream };
        settings.into_iter().zip(streams).map(label).collect()
    }
}

fn unwrap_gzip(file: &[u8]) -> Vec<u8> {
    assert_eq!(file[3], 0, "the header has no optional fields");
    file[10..file.len() - 8].to_vec()
}

fn split_streams(mut output: &[u8]) -> Vec<Vec<u8>> {
    let mut streams = Vec::new();
    while let Some((length, rest)) = output.split_first_chunk() {
        let stream;
        (stream, output) = rest.split_at(u32::from_le_bytes(*length) as usize);
        streams.push(stream.to_vec());
    }
    streams
}

/// zlib-rs is a port of zlib-ng, and writes the same streams.
fn zlib_ng(level: u8, text: &[u8]) -> Vec<u8> {
    let config =
        zlib_rs::DeflateConfig { window_bits: -15, ..zlib_rs::DeflateConfig::new(level.into()) };
    zlib_rs::compress_slice(&mut vec![0; 2 * text.len() + 100], text, config).0.to_vec()
}

fn libdeflate(level: u8, text: &[u8]) -> Vec<u8> {
    let level = libdeflater::CompressionLvl::new(level.into()).unwrap();
    let mut stream = vec![0; 2 * text.len() + 100];
    let length = libdeflater::Compressor::new(level).deflate_compress(text, &mut stream).unwrap();
    stream[..length].to_vec()
}

fn miniz(level: u8, text: &[u8]) -> Vec<u8> {
    miniz_oxide::deflate::compress_to_vec(text, level)
}

fn ours(level: u8, text: &[u8]) -> Vec<u8> {
    let mut zlib = Vec::new();
    super::Compressor::new(super::Level::new(level).unwrap()).zlib(text, &mut zlib);
    zlib[2..zlib.len() - 4].to_vec()
}
