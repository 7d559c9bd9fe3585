//! Starts the user's browser on the site.

use std::io::{self, Write};
use std::process::{Command, Stdio};

use tempfile::TempPath;

use crate::html::{self, markup};

/// Other users can read a program's arguments, and so would learn the token. The browser is
/// therefore given a private file that leads on to `url`. Dropping the result deletes it.
pub fn open(url: &str) -> io::Result<TempPath> {
    let head = markup! { meta(http-equiv="refresh", content=format!("0; url={url}")); };
    let body = markup! { main { a(href=url) : "Go to the site"; } };
    let mut file = tempfile::Builder::new().prefix("store-serve-").suffix(".html").tempfile()?;
    file.write_all(html::page("store", &[], head, body).as_bytes())?;
    let path = file.into_temp_path();
    let default = match std::env::consts::OS {
        "macos" => "open",
        "windows" => "explorer",
        _ => "xdg-open",
    };
    let chosen = std::env::var_os("BROWSER").filter(|program| !program.is_empty());
    let mut command = Command::new(chosen.unwrap_or_else(|| default.into()));
    let mut child = command.arg(&path).stdin(Stdio::null()).stdout(Stdio::null()).spawn()?;
    std::thread::spawn(move || child.wait());
    Ok(path)
}
