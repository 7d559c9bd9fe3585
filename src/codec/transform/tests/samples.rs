//! Small containers of each kind, assembled by hand around streams from zlib-rs.

use crate::codec::deflate::Level;
use crate::codec::deflate::tests::samples::{Random, zlib_rs_zlib};

/// Lines that compress as prose does.
pub(crate) fn prose(seed: u64, lines: usize) -> Vec<u8> {
    let words = ["store", "keeps", "every", "version", "of", "a", "file", "in", "little", "space"];
    let mut random = Random(seed);
    let mut line = |_| {
        let some: Vec<_> = (0..8).map(|_| words[random.below(words.len())]).collect();
        format!("{} {}\n", some.join(" "), random.below(1000))
    };
    (0..lines).map(&mut line).collect::<String>().into_bytes()
}

pub(crate) fn zlib(plain: &[u8]) -> Vec<u8> {
    zlib_rs_zlib(plain, Level::new(9).unwrap())
}

fn deflated(plain: &[u8]) -> Vec<u8> {
    let wrapped = zlib(plain);
    wrapped[2..wrapped.len() - 4].to_vec()
}

/// Little-endian fields, each a value and its width.
fn fields(fields: &[(usize, usize)]) -> Vec<u8> {
    fields
        .iter()
        .flat_map(|&(value, width)| (value as u64).to_le_bytes()[..width].to_vec())
        .collect()
}

fn crc(bytes: &[u8]) -> usize {
    crc32fast::hash(bytes) as usize
}

/// With an extra field, a name, a comment and a header CRC.
pub(crate) fn gzip(name: &str, plain: &[u8]) -> Vec<u8> {
    let header =
        [b"\x1f\x8b\x08\x1e\0\0\0\0\x02\x03\x02\0hi", name.as_bytes(), b"\0note\0"].concat();
    let (check, trailer) =
        (fields(&[(crc(&header), 2)]), fields(&[(crc(plain), 4), (plain.len(), 4)]));
    [header, check, deflated(plain), trailer].concat()
}

/// The ways in which writers lay out a zip.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Style {
    pub descriptors: bool,
    pub zip64: bool,
    pub stored: bool,
    pub prefix: &'static [u8],
}

impl Style {
    pub(crate) fn all() -> impl Iterator<Item = Style> {
        (0..16).map(|bits| Style {
            descriptors: bits & 1 != 0,
            zip64: bits & 2 != 0,
            stored: bits & 4 != 0,
            prefix: if bits & 8 != 0 { b"#!/bin/sh\nexec java -jar $0\n" } else { b"" },
        })
    }
}

pub(crate) fn zip(members: &[(&str, &[u8])], style: Style) -> Vec<u8> {
    let (mut out, mut directory) = (Vec::new(), Vec::new());
    let small = |value: usize| if style.zip64 { 0xffff_ffff } else { value };
    let zip64 = |values: &[usize]| {
        let block =
            [(1, 2), (8 * values.len(), 2)].into_iter().chain(values.iter().map(|&v| (v, 8)));
        if style.zip64 { fields(&block.collect::<Vec<_>>()) } else { Vec::new() }
    };
    for &(name, plain) in members {
        let data = if style.stored { plain.to_vec() } else { deflated(plain) };
        let (flags, method) =
            (if style.descriptors { 8 } else { 0 }, if style.stored { 0 } else { 8 });
        let common = |[crc, stored, size]: [usize; 3], extra: &[u8]| {
            let sizes =
                [(crc, 4), (small(stored), 4), (small(size), 4), (name.len(), 2), (extra.len(), 2)];
            [fields(&[(45, 2), (flags, 2), (method, 2), (0x5821_6000, 4)]), fields(&sizes)].concat()
        };
        let values = [crc(plain), data.len(), plain.len()];
        let extra = zip64(&[plain.len(), data.len(), out.len()]);
        let ending = fields(&[(0, 2), (0, 2), (0, 2), (0o644 << 16, 4), (small(out.len()), 4)]);
        directory.extend(
            [b"PK\x01\x02\x2d\x03", &*common(values, &extra), &ending, name.as_bytes(), &extra]
                .concat(),
        );

        let early = if style.descriptors { [0; 3] } else { values };
        let extra = zip64(&[early[2], early[1]]);
        out.extend(
            [b"PK\x03\x04", &*common(early, &extra), name.as_bytes(), &extra, &data].concat(),
        );
        if style.descriptors {
            let width = if style.zip64 { 8 } else { 4 };
            out.extend(fields(&[
                (0x0807_4b50, 4),
                (values[0], 4),
                (values[1], width),
                (values[2], width),
            ]));
        }
    }
    let (start, len, count) = (out.len(), directory.len(), members.len());
    out.extend(directory);
    if style.zip64 {
        out.extend(fields(&[
            (0x0606_4b50, 4),
            (44, 8),
            (45, 2),
            (45, 2),
            (0, 8),
            (count, 8),
            (count, 8),
        ]));
        out.extend(fields(&[
            (len, 8),
            (start, 8),
            (0x0706_4b50, 4),
            (0, 4),
            (start + len, 8),
            (1, 4),
        ]));
    }
    out.extend(fields(&[
        (0x0605_4b50, 4),
        (0, 4),
        (count, 2),
        (count, 2),
        (len, 4),
        (start, 4),
        (2, 2),
    ]));
    [style.prefix, &out, b"ok"].concat()
}

/// With its image data cut into chunks of the given sizes, over and over.
pub(crate) fn png(pixels: &[u8], cuts: &[usize]) -> Vec<u8> {
    let chunk = |kind: &[u8], data: &[u8]| {
        let body = [kind, data].concat();
        [&(data.len() as u32).to_be_bytes()[..], &body, &(crc(&body) as u32).to_be_bytes()].concat()
    };
    let (stream, mut out) =
        (zlib(pixels), [b"\x89PNG\r\n\x1a\n", &*chunk(b"IHDR", &[1; 13])].concat());
    let mut rest = &stream[..];
    for &cut in cuts.iter().cycle() {
        out.extend(chunk(b"IDAT", rest.split_off(..cut.min(rest.len())).unwrap()));
        if rest.is_empty() {
            break;
        }
    }
    [out, chunk(b"IEND", b"")].concat()
}

pub(crate) fn tar(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut out = Vec::new();
    for &(name, content) in members {
        let numbers = format!(
            "0000644\x000001750\x000001750\0{:011o}\x0014700000000\0        0",
            content.len()
        );
        let mut header =
            format!("{name:\0<100}{numbers:\0<157}{:\0<255}", "ustar\x0000").into_bytes();
        let sum: usize = header.iter().map(|&byte| usize::from(byte)).sum();
        header[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
        out.extend([&header, content].concat());
        out.resize(out.len().next_multiple_of(512), 0);
    }
    out.resize((out.len() + 1024).next_multiple_of(10240), 0);
    out
}

/// With a stream for each page. A `modern` one has an object stream and a cross-reference stream.
pub(crate) fn pdf(pages: &[&[u8]], modern: bool) -> Vec<u8> {
    let (mut out, mut offsets) = (b"%PDF-1.5\n%\xe2\x01\xcf\n".to_vec(), Vec::new());
    let stream = |keys: String, plain: &[u8]| {
        let data = zlib(plain);
        let start = format!("<< /Length {:<10}/Filter /FlateDecode {keys}>>\nstream\n", data.len());
        [start.as_bytes(), &data, b"\nendstream"].concat()
    };
    let mut bodies: Vec<_> = pages.iter().map(|page| stream(String::new(), page)).collect();
    let kids: String = (1..=pages.len()).map(|page| format!("{page} 0 R ")).collect();
    let (tree, list) = (format!("<< /Type /Pages /Kids [{kids}] >>"), "90 0 91 5\n");
    bodies.push(match modern {
        true => stream(
            format!("/Type /ObjStm /N 2 /First {}", list.len()),
            format!("{list}true {tree}").as_bytes(),
        ),
        false => tree.into_bytes(),
    });
    for (body, number) in bodies.iter().zip(1..) {
        offsets.push(out.len());
        out.extend([format!("{number} 0 obj\n").as_bytes(), body, b"\nendobj\n"].concat());
    }
    let (start, size) = (out.len(), offsets.len() + 1);
    if modern {
        let mut above = [0u8; 4];
        let rows = offsets.iter().chain([&start]).flat_map(|&offset| {
            let row = (1 << 24 | offset as u32).to_be_bytes();
            let above = std::mem::replace(&mut above, row);
            [2].into_iter().chain((0..4).map(move |at| row[at].wrapping_sub(above[at])))
        });
        let keys =
            format!("/Type /XRef /W [1 3 0] /Index [1 {size}] /DecodeParms <</Predictor 12>>");
        let body = stream(keys, &rows.collect::<Vec<_>>());
        out.extend([format!("{size} 0 obj\n").as_bytes(), &body, b"\nendobj\n"].concat());
    } else {
        let entries: String =
            offsets.iter().map(|offset| format!("{offset:010} 00000 n \n")).collect();
        out.extend(
            format!("xref\n0 {size}\n0000000000 65535 f \n{entries}trailer\n<<>>\n").bytes(),
        );
    }
    [out, format!("startxref\n{start}\n%%EOF\n").into_bytes()].concat()
}

/// One file of each kind and layout, all holding `text` as their first member.
pub(crate) fn every_kind(text: &[u8]) -> Vec<Vec<u8>> {
    let other = prose(99, 30);
    let members = [("a.txt", text), ("dir/", &[][..]), ("dir/b.txt", &other[..])];
    let mut files = vec![
        gzip("a.txt", text),
        [gzip("a", text), gzip("b", &other), b"trailing".to_vec()].concat(),
        zlib(text),
        png(text, &[usize::MAX]),
        png(text, &[100]),
        png(text, &[2, 0, 7, usize::MAX]),
        pdf(&[text, &other], false),
        pdf(&[text, &other], true),
        gzip("", &tar(&members)),
        tar(&[("a.gz", &gzip("a", text)), ("b", &other)]),
        zip(&[("a.png", &png(text, &[64])), ("b.pdf", &pdf(&[&other], true))], Style::default()),
    ];
    files.extend(Style::all().map(|style| zip(&members, style)));
    files
}
