//! `store analyze`: says how compressible a file is, what a delta saves, or how a coder works.

mod comparison;
mod delta;
mod explanation;
mod input;
mod members;

use std::ffi::OsString;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use deltastore::Result;
use deltastore::analyze::{self, MAX_DELTA_INPUT, MAX_EXPLAINED, Method, Options, WhenFull};

use crate::context::{Context, FAILURE, USAGE};
use input::{Failure, Input};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store analyze report.csv                      Compare every coder; no store is needed
  store analyze report.docx                     Also list the members, and what rebuilding costs
  store analyze report.csv@-1 report.csv        Weigh the delta between two versions
  store analyze --explain delta old.txt new.txt
  printf abracadabra | store analyze --explain huffman -")]
pub struct Args {
    /// A file, `-` for standard input, or else a stored version as for `store cat`
    #[arg(value_name = "FILE|OBJECT")]
    input: OsString,
    /// A newer version, to make a delta to
    new: Option<OsString>,
    /// Show the codes or tokens of a short input, or the instructions of a delta
    #[arg(long, value_name = "CODER", value_parser = subject())]
    explain: Option<Subject>,
    #[command(flatten)]
    settings: Settings,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Coder options")]
struct Settings {
    /// Bytes of context for arithmetic coding and entropy, 0 to 7
    #[arg(long, value_name = "N", default_value_t = Options::default().order)]
    order: u32,
    /// How far back LZ77 and LZSS look, 1 to 32768
    #[arg(long, value_name = "BYTES", default_value_t = Options::default().window)]
    window: usize,
    /// The longest match of LZ77 and LZSS, 3 to 258
    #[arg(long, value_name = "BYTES", default_value_t = Options::default().lookahead)]
    lookahead: usize,
    /// The widest code of LZ78 and LZW, 9 to 24
    #[arg(long, value_name = "BITS", default_value_t = Options::default().code_bits)]
    code_bits: u32,
    /// What LZ78 and LZW do with a full dictionary; `monitor` resets it when the ratio falls
    #[arg(long, value_name = "POLICY", default_value = "monitor", value_parser = when_full())]
    when_full: WhenFull,
    /// Start LZW's new codes at 128 instead of 256 if the input is all ASCII
    #[arg(long)]
    ascii: bool,
}

#[derive(Clone, Copy)]
enum Subject {
    Coder(Method),
    Delta,
}

fn subject() -> impl TypedValueParser<Value = Subject> {
    let names = Method::CLASSIC.iter().map(|method| method.name()).chain(["delta"]);
    PossibleValuesParser::new(names).map(|name| {
        let method = Method::CLASSIC.iter().find(|method| method.name() == name);
        method.map_or(Subject::Delta, |&method| Subject::Coder(method))
    })
}

fn when_full() -> impl TypedValueParser<Value = WhenFull> {
    PossibleValuesParser::new(["freeze", "reset", "monitor"]).map(|name| match name.as_str() {
        "freeze" => WhenFull::Freeze,
        "reset" => WhenFull::Reset,
        _ => WhenFull::Monitor,
    })
}

impl Settings {
    fn options(&self) -> Options {
        let mut options = Options::default();
        options.order = self.order;
        options.window = self.window;
        options.lookahead = self.lookahead;
        options.code_bits = self.code_bits;
        options.when_full = self.when_full;
        options.ascii = self.ascii;
        options
    }
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    match analyze(&args, context) {
        Ok(()) => {}
        Err(Failure::Library(error)) => return Err(error),
        Err(Failure::Input(cause, hint)) => context.fail(FAILURE, cause, hint),
        Err(Failure::Usage(cause)) => {
            context.fail(USAGE, cause, Some("see `store analyze --help`"))
        }
    }
    Ok(())
}

fn analyze(args: &Args, context: &Context) -> Result<(), Failure> {
    let options = args.settings.options();
    options.check().map_err(|error| Failure::Usage(error.to_string()))?;
    let usage = |cause: &str| Err(Failure::Usage(cause.into()));
    let open = |name| Input::open(name, context);
    match (&args.new, args.explain) {
        (None, None) => {
            let (sample, whole) = open(&args.input)?.sample()?;
            let container = analyze::container(&whole.unwrap_or_default())?;
            Ok(comparison::print(
                &analyze::compare(&sample, &options)?,
                container.as_ref(),
                context,
            )?)
        }
        (None, Some(Subject::Coder(method))) => {
            let hint = "explain a short part: `head -c 100 FILE | store analyze --explain CODER -`";
            let input = open(&args.input)?.whole(MAX_EXPLAINED, hint)?;
            let explained = analyze::explain(method, &input, &options)?;
            Ok(explanation::print(method, input.len() as u64, &explained, context)?)
        }
        (None, Some(Subject::Delta)) => usage("`--explain delta` needs an old and a new version"),
        (Some(_), Some(Subject::Coder(_))) => usage("only `--explain delta` takes two inputs"),
        (Some(new), _) if new == "-" && args.input == "-" => usage("only one input can be `-`"),
        (Some(new), explain) => {
            let hint = "compare the same part of each, cut with `head -c`";
            let (old, new) = (open(&args.input)?, open(new)?);
            let (old, new) = (old.whole(MAX_DELTA_INPUT, hint)?, new.whole(MAX_DELTA_INPUT, hint)?);
            Ok(delta::print(&analyze::delta(&old, &new)?, explain.map(|_| &new[..]), context)?)
        }
    }
}
