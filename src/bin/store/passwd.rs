//! `store passwd`: changes the password of an encrypted bucket.

use std::path::PathBuf;

use deltastore::{Password, Result};
use serde_json::json;

use crate::context::{Context, USAGE, prompt};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store --store s3://backups/reports passwd

The old password comes from STORE_PASSWORD, STORE_PASSWORD_FILE or a prompt, and the new one
from STORE_NEW_PASSWORD, STORE_NEW_PASSWORD_FILE or a prompt.")]
pub struct Args {
    /// Take the new password from the first line of a file, such as /dev/stdin
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    new_password_file: Option<PathBuf>,
}

pub fn run(args: &Args, context: &Context) -> Result<()> {
    let Some(url) = context.url() else {
        context.fail(USAGE, "only a bucket has a password", Some("name it with `--store URL`"));
        return Ok(());
    };
    let given = args.new_password_file.as_ref().map(Password::from_file);
    let Some(new) = given.or_else(Password::new_from_env).or_else(prompt) else {
        let hint = "set STORE_NEW_PASSWORD or STORE_NEW_PASSWORD_FILE, or use a terminal";
        context.fail(USAGE, "no new password was given", Some(hint));
        return Ok(());
    };
    let remote = context.remote(url.as_os_str(), |_| {})?;
    crate::transfer::with_notices(context, &remote, |remote| remote.change_password(&new))?;
    match context.json {
        true => context.print_json(&json!({ "url": remote.url() })),
        false => {
            context.print(|output| writeln!(output, "changed the password of {}", remote.url()))
        }
    }
}
