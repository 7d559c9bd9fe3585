//! What every command shares: the global flags, the store, the streams and the exit code.
//!
//! Results go to standard output; messages and progress go to standard error.

use std::cell::{Cell, OnceCell, RefCell};
use std::ffi::OsStr;
use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use deltastore::{
    Error, HashKind, Password, Printable, Progress, Remote, RemoteOptions, Result, Store,
};

use crate::pager::Pager;
use crate::progress::Bar;
use crate::{allocator, format};

pub const FAILURE: u8 = 1;
pub const USAGE: u8 = 2;
pub const DAMAGE: u8 = 3;
pub const DIFFERENT: u8 = 4;

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Global options")]
pub struct Globals {
    /// The store, Git repository or bucket [default: $STORE_DIR, else the nearest .store]
    #[arg(long, global = true, value_name = "DIR|URL", value_hint = clap::ValueHint::DirPath)]
    pub store: Option<PathBuf>,
    /// Print reports as JSON
    #[arg(long, global = true)]
    json: bool,
    /// Print no notices and no progress
    #[arg(short, long, global = true)]
    pub quiet: bool,
    /// Do not send long output through $STORE_PAGER, $PAGER or less
    #[arg(long, global = true)]
    no_pager: bool,
}

/// Asks for a password when one is needed, if a person is there to answer.
pub fn prompt() -> Option<Password> {
    let is_attended = io::stdin().is_terminal() || io::stderr().is_terminal();
    is_attended.then(|| Password::from_prompt(|question| rpassword::prompt_password(question)))
}

/// One run of a command.
pub struct Context {
    /// Whether reports are to be printed as JSON.
    pub json: bool,
    quiet: bool,
    store: Option<PathBuf>,
    bar: OnceCell<Bar>,
    exit_code: Cell<u8>,
    no_pager: bool,
    pager: Option<Pager>,
    /// The messages that wait for the pager to leave the screen.
    held_back: RefCell<String>,
    /// The hint for the next error, in place of its own.
    suggestion: Cell<Option<String>>,
}

impl Context {
    pub fn new(Globals { store, json, quiet, no_pager }: Globals) -> Context {
        let from_environment = || std::env::var_os("STORE_DIR").filter(|dir| !dir.is_empty());
        let store = store.or_else(|| from_environment().map(PathBuf::from));
        let (bar, exit_code, pager, held_back, suggestion) = Default::default();
        Context { json, quiet, store, bar, exit_code, no_pager, pager, held_back, suggestion }
    }

    /// Sends the results through a pager, if they `may_be_long` and a person is reading them.
    pub fn paged(self, may_be_long: bool) -> Context {
        let is_wanted = may_be_long && !self.no_pager && !self.json && self.is_terminal();
        Context { pager: is_wanted.then(Pager::default), ..self }
    }

    /// Passes an outcome on. If one of the `names` was not found, the error will suggest others.
    pub fn suggesting<T>(
        &self,
        store: &Store,
        names: &[impl AsRef<OsStr>],
        outcome: Result<T>,
    ) -> Result<T> {
        if outcome.as_ref().is_err_and(|error| matches!(error, Error::NotFound { .. })) {
            let mut similar = names.iter().filter_map(|name| store.similar_names(name).ok());
            self.suggestion.set(similar.find(|names| !names.is_empty()).map(|names| {
                let names = Vec::from_iter(names.iter().map(|name| format::name(name).to_string()));
                format!("did you mean {}?", names.join(", or "))
            }));
        }
        outcome
    }

    /// The store that was named, or else the nearest one.
    pub fn open(&self) -> Result<Store> {
        if let Some(url) = self.url() {
            let remote = self.remote(url.as_os_str(), |_| {})?;
            let store = crate::transfer::with_notices(self, &remote, Store::open_remote)?;
            self.show_notices(&store);
            return Ok(store);
        }
        let store = self.store.as_ref().map_or_else(|| Store::discover("."), Store::open)?;
        self.show_notices(&store);
        Ok(store)
    }

    /// A remote, with the settings of the environment and then those that `adjust` makes.
    pub fn remote(&self, url: &OsStr, adjust: impl FnOnce(&mut RemoteOptions)) -> Result<Remote> {
        let mut options = RemoteOptions::from_env()?;
        options.password = options.password.or_else(prompt);
        adjust(&mut options);
        let remote = Remote::open(url, &options)?;
        // Even a quiet nightly job must say that its backup is not encrypted.
        remote.on_warning(|line| drop(writeln!(io::stderr(), "store: warning: {line}")));
        if !self.quiet {
            remote.on_retry(|line| drop(writeln!(io::stderr(), "store: {line}")));
        }
        Ok(remote)
    }

    /// Passes on what a store does in passing, unless the user asked for quiet.
    pub fn show_notices(&self, store: &Store) {
        if !self.quiet {
            store.on_notice(|notice| drop(writeln!(io::stderr(), "store: {notice}")));
        }
    }

    /// The store that was named, if one was.
    pub fn named_store(&self) -> Option<&Path> {
        self.store.as_deref()
    }

    /// The URL of the store, if one was named by URL.
    pub fn url(&self) -> Option<&Path> {
        self.named_store().filter(|store| Remote::is_url(store))
    }

    /// Where a new store would go.
    pub fn new_store_path(&self) -> &Path {
        self.store.as_deref().unwrap_or(Path::new(Store::FOLDER))
    }

    /// As [`Context::open`], making a store and saying so if there is none.
    pub fn open_or_create(&self) -> Result<Store> {
        self.open_or_create_with(HashKind::default())
    }

    /// As [`Context::open_or_create`], with the hash that a new store gets.
    pub fn open_or_create_with(&self, hash: HashKind) -> Result<Store> {
        match self.open() {
            Err(Error::NoStore { path, .. }) => {
                let store = Store::init(path, hash)?;
                self.note(format_args!("created a store in {}", Printable::path(store.path())));
                self.show_notices(&store);
                Ok(store)
            }
            outcome => outcome,
        }
    }

    /// Shows a bar on a terminal, once the work has lasted a moment.
    pub fn progress(&self) -> Progress {
        self.progress_bar().map_or_else(Progress::default, Progress::new)
    }

    /// As [`Context::progress`], for packing, which also hands back memory between its stages.
    pub fn packing_progress(&self) -> Progress {
        let bar = self.progress_bar();
        Progress::new(move |stage, done, total| {
            allocator::trim_between_stages(done, total);
            if let Some(draw) = &bar {
                draw(stage, done, total);
            }
        })
    }

    /// The function that draws progress, if anyone is there to see it.
    fn progress_bar(&self) -> Option<impl Fn(&str, u64, u64) + Send + Sync + use<>> {
        let is_seen = !self.quiet && io::stderr().is_terminal();
        is_seen.then(|| self.bar.get_or_init(Bar::new).drawer())
    }

    /// Whether results go to a person rather than to a program or a file.
    pub fn is_terminal(&self) -> bool {
        io::stdout().is_terminal()
    }

    /// Prints results through a buffer.
    pub fn print(&self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let mut output = BufWriter::new(self.output());
        write(&mut output).and_then(|()| output.flush()).map_err(Error::Output)
    }

    /// Prints one JSON value on one line.
    pub fn print_json(&self, value: &serde_json::Value) -> Result<()> {
        self.print(|output| writeln!(output, "{value}"))
    }

    /// Standard output, without the line buffering that would split each large write in two.
    pub fn output(&self) -> Box<dyn Write> {
        self.clear_bar();
        if let Some(pager) = &self.pager {
            return Box::new(pager.clone());
        }
        #[cfg(unix)]
        if let Ok(descriptor) = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned() {
            return Box::new(std::fs::File::from(descriptor));
        }
        Box::new(io::stdout())
    }

    /// Tells the user something that is not a result, unless they asked for quiet.
    pub fn note(&self, message: impl Display) {
        if !self.quiet {
            self.say(message, None);
        }
    }

    /// Tells the user of something that is missing from a result, even if they asked for quiet.
    #[cfg(feature = "table")]
    pub fn warn(&self, message: impl Display) {
        self.say(message, None);
    }

    /// Reports an error. The command may go on, and will exit with the error's code.
    pub fn report(&self, error: &Error) {
        if !matches!(error, Error::Output(cause) if cause.kind() == io::ErrorKind::BrokenPipe) {
            let suggestion = self.suggestion.take();
            let hint = suggestion.as_deref().or(error.hint());
            self.fail(if error.is_damage() { DAMAGE } else { FAILURE }, error, hint);
        }
    }

    /// As [`Context::report`], for a failure that is not one of the library's.
    pub fn fail(&self, exit_code: u8, cause: impl Display, hint: Option<&str>) {
        self.exit_code.set(self.exit_code.get().max(exit_code));
        self.say(cause, hint);
    }

    /// Has the command end with a code that is an answer, unless something has failed.
    pub fn answer_with(&self, exit_code: u8) {
        if self.exit_code.get() == 0 {
            self.exit_code.set(exit_code);
        }
    }

    pub fn finish(mut self, outcome: Result<()>) -> u8 {
        self.clear_bar();
        if let Some(pager) = self.pager.take() {
            pager.wait();
            let _ = io::stderr().write_all(self.held_back.take().as_bytes());
        }
        if let Err(error) = outcome {
            self.report(&error);
        }
        self.exit_code.get()
    }

    fn say(&self, message: impl Display, hint: Option<&str>) {
        self.clear_bar();
        let hint = hint.map(|hint| format!("  hint: {hint}\n")).unwrap_or_default();
        let text = format!("store: {message}\n{hint}");
        if self.pager.as_ref().is_some_and(Pager::is_running) {
            return self.held_back.borrow_mut().push_str(&text);
        }
        // If standard error is closed there is nobody left to tell.
        let _ = io::stderr().write_all(text.as_bytes());
    }

    fn clear_bar(&self) {
        self.bar.get().inspect(|bar| bar.clear());
    }
}
