//! Opens what an argument stands for: standard input, a file, or else a stored object.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, Write};

use deltastore::analyze::{self, MAX_CONTAINER, Sample};
use deltastore::{Error, ObjectId, Printable, Store};

use crate::context::Context;
use crate::format;

/// Why the command stops.
pub enum Failure {
    Library(Error),
    /// A cause and a hint.
    Input(String, Option<&'static str>),
    Usage(String),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Failure::Library(error)
    }
}

pub struct Input<'a> {
    name: Printable<'a>,
    source: Source,
}

enum Source {
    /// A regular file of this size.
    File(File, u64),
    Stream(Box<dyn Read>),
    Object(Box<Store>, ObjectId),
}

/// Samples what is written to it, and keeps all of it for as long as it may be a container.
struct Sampler {
    sample: Sample,
    whole: Option<Vec<u8>>,
}

impl Write for Sampler {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        /// Up to this size a file is kept whatever it starts with, since a zip may have a prefix.
        const UNDECIDED: usize = 16 << 20;
        self.sample.write_all(bytes)?;
        self.whole.take_if(|whole| {
            let was_undecided = whole.len() <= UNDECIDED;
            whole.extend_from_slice(bytes);
            let is_other =
                was_undecided && whole.len() > UNDECIDED && !analyze::is_container(whole);
            is_other || whole.len() > MAX_CONTAINER
        });
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn unreadable(name: Printable) -> impl Fn(io::Error) -> Failure {
    move |error| {
        let folder = error.kind() == ErrorKind::IsADirectory;
        Failure::Input(format!("cannot read {name}: {error}"), folder.then_some("name one file"))
    }
}

impl<'a> Input<'a> {
    pub fn open(argument: &'a OsStr, context: &Context) -> Result<Self, Failure> {
        if argument == "-" {
            let source = Source::Stream(Box::new(io::stdin()));
            return Ok(Input { name: Printable::text("standard input"), source });
        }
        let name = Printable::text(argument.as_encoded_bytes());
        let source = match File::open(argument) {
            Ok(file) => match file.metadata().map_err(unreadable(name))? {
                // Files such as those in /proc claim a small size that is false, so only a large
                // size is trusted.
                info if info.is_file() && info.len() > 1 << 16 => Source::File(file, info.len()),
                _ => Source::Stream(Box::new(file)),
            },
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename
                ) =>
            {
                let store = context.open().map_err(|error| match error {
                    Error::NoStore { .. } => Failure::Input(
                        format!("there is no file {name}, and no store to look it up in"),
                        Some("check the path, or name a store with `--store DIR`"),
                    ),
                    other => other.into(),
                })?;
                let id = store.resolve(argument)?;
                Source::Object(Box::new(store), id)
            }
            Err(error) => return Err(unreadable(name)(error)),
        };
        Ok(Input { name, source })
    }

    /// A sample, and all the bytes if they may be a container.
    pub fn sample(self) -> Result<(Sample, Option<Vec<u8>>), Failure> {
        let mut sampler = Sampler { sample: Sample::default(), whole: Some(Vec::new()) };
        let unreadable = unreadable(self.name);
        match self.source {
            Source::File(mut file, _) => {
                // Only a container is read to its end. Any other file is sampled by seeking.
                while sampler.whole.is_some()
                    && io::copy(&mut (&file).take(1 << 20), &mut sampler).map_err(&unreadable)? > 0
                {
                }
                sampler.sample =
                    file.rewind().and_then(|()| Sample::read(file)).map_err(unreadable)?;
            }
            Source::Stream(mut stream) => {
                io::copy(&mut stream, &mut sampler).map_err(unreadable)?;
            }
            Source::Object(store, id) => {
                store.read_to(id, &mut sampler)?;
            }
        }
        Ok((sampler.sample, sampler.whole))
    }

    /// All the bytes, unless there are more than `most`; `hint` says what to do then.
    pub fn whole(self, most: usize, hint: &'static str) -> Result<Vec<u8>, Failure> {
        let check = |size: u64| {
            if size <= most as u64 {
                return Ok(());
            }
            let cause = format!("{} is over the limit of {}", self.name, format::size(most as u64));
            Err(Failure::Input(cause, Some(hint)))
        };
        let stream: Box<dyn Read> = match self.source {
            Source::File(file, size) => check(size).map(|()| Box::new(file))?,
            Source::Stream(stream) => stream,
            Source::Object(store, id) => {
                check(store.info(id)?.size)?;
                return Ok(store.read(id)?);
            }
        };
        let mut bytes = Vec::new();
        stream.take(most as u64 + 1).read_to_end(&mut bytes).map_err(unreadable(self.name))?;
        check(bytes.len() as u64).map(|()| bytes)
    }
}
