//! `store git-remote`: the remote helper, which Git reaches through `git-remote-store`.

mod meter;

use std::ffi::{OsStr, OsString};
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use deltastore::{Progress, Remote, RemoteOptions, Result, ServeOptions};

use self::meter::Meter;
use crate::context::{self, Context, FAILURE};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  git clone store::/srv/archive/.store
  git remote add backup store::s3://bucket/project
  git push backup main")]
pub struct Args {
    /// The remote's name, or its whole URL if it has none
    remote: OsString,
    /// What follows `store::` in its URL
    address: OsString,
}

pub fn run(Args { remote, address }: Args, context: &Context) -> Result<()> {
    let (mut options, meter) = (ServeOptions::default(), Meter::new());
    options.git_dir = std::env::var_os("GIT_DIR").map(PathBuf::from);
    options.remote = RemoteOptions::from_env()?;
    options.remote.password = options.remote.password.or_else(context::prompt);
    options.progress = Progress::new(meter.drawer());
    let Some(encrypt) = wants_encryption(&remote) else {
        context.fail(
            FAILURE,
            "cannot tell whether to encrypt",
            Some("set store.encrypt to true or false"),
        );
        return Ok(());
    };
    options.remote.encrypt = encrypt;
    if let Some(git_dir) = options.git_dir.as_deref().filter(|_| !Remote::is_url(&address)) {
        anchor_relative_path(&remote, address.as_ref(), git_dir);
    }
    let (input, printer) = (BufReader::new(io::stdin()), meter.clone());
    let outcome = deltastore::serve_git(&address, &options, input, io::stdout(), move |line| {
        printer.say(line)
    });
    meter.finish();
    outcome
}

/// `remote.NAME.storeEncrypt`, or else `store.encrypt`. It is `None` if Git cannot read them.
fn wants_encryption(remote: &OsStr) -> Option<bool> {
    let pattern = r"^(store\.encrypt|remote\..*\.storeencrypt)$";
    let ran = git(["config", "--null", "--type=bool", "--get-regexp", pattern])
        .stderr(Stdio::inherit())
        .output()
        .ok()?;
    // Git exits with 1 if no key matches.
    matches!(ran.status.code(), Some(0 | 1)).then_some(())?;
    let value = |key: &[u8]| {
        let mut settings = ran.stdout.rsplit(|&byte| byte == 0);
        settings.find_map(|it| it.strip_prefix(key)?.strip_prefix(b"\n")).map(|it| it == b"true")
    };
    let own = [b"remote.", remote.as_encoded_bytes(), b".storeencrypt"].concat();
    Some(value(&own).or_else(|| value(b"store.encrypt")).unwrap_or(false))
}

/// `git clone` records a helper's relative path as it was typed, and later runs the helper in the
/// new work tree, where a push would make a second store. So the record is made absolute, as Git
/// does for a path of its own.
fn anchor_relative_path(remote: &OsStr, path: &Path, git_dir: &Path) {
    // Only during a clone is the repository unrelated to the current folder, and not checked out.
    let is_here =
        |it: &Path| it.canonicalize().is_ok_and(|it| Some(it) == git_dir.canonicalize().ok());
    let is_clone =
        !git_dir.join("index").exists() && !is_here(".".as_ref()) && !is_here(".git".as_ref());
    if let Some(absolute) =
        (path.is_relative() && is_clone).then(|| path.canonicalize().ok()).flatten()
    {
        let joined = |parts: &[&OsStr]| OsString::from_iter(parts.iter().copied());
        let key = joined(&["remote.".as_ref(), remote, ".url".as_ref()]);
        let [old, new] = [path, &absolute].map(|it| joined(&["store::".as_ref(), it.as_ref()]));
        let is_recorded =
            git(["config", "--local", "--fixed-value", "--get"]).args([&key, &old]).output();
        if is_recorded.is_ok_and(|ran| ran.status.success()) {
            // If this fails, the clone is as good as Git would have made it.
            let _ = git(["config", "--local", "--fixed-value"]).args([&key, &new, &old]).output();
        }
    }
}

fn git<const N: usize>(args: [&str; N]) -> Command {
    let mut command = Command::new("git");
    command.args(args).stdin(Stdio::null());
    command
}
