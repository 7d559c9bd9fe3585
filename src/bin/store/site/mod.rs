//! `store serve`: a read-only site that shows a store's history in a browser.
//!
//! [`server`] speaks HTTP and turns strangers away. Each request that it lets in becomes a
//! [`Visit`](visit::Visit), which opens the store afresh, as a command would. So the site holds no
//! lock and remembers nothing: it sees each add at once, and cannot serve what was purged.

mod address;
mod browser;
mod download;
mod layout;
mod pages;
mod reply;
mod server;
mod visit;

use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;

use deltastore::{Remote, Result, Store};

use crate::context::{Context, FAILURE};
use crate::{report_page, transfer};

#[derive(clap::Args)]
#[command(after_help = "\
It prints its address, and runs until you press Ctrl-C. Only this machine can
reach it, and only with that address, so keep the address to yourself.

Examples:
  store serve --open                   Browse the nearest store
  store --store project.git serve      Browse a Git repository
  store --store s3://bucket/x serve    Browse a bucket")]
pub struct Args {
    /// Listen on this port of 127.0.0.1; 0 takes a free one
    #[arg(long, value_name = "N", default_value_t = 0)]
    port: u16,
    /// Show the site in $BROWSER, or else the default browser
    #[arg(long)]
    open: bool,
}

/// What all requests share.
struct Site {
    origin: Origin,
    /// What people call the store.
    name: String,
    /// The secret that starts every path.
    token: String,
    port: u16,
}

enum Origin {
    Folder(PathBuf),
    Bucket(Box<Remote>),
}

impl Origin {
    fn open(&self) -> Result<Store> {
        let store = match self {
            Origin::Folder(path) => Store::open(path),
            Origin::Bucket(remote) => {
                // The notices were shown when the server started.
                remote.take_notices();
                Store::open_remote(remote)
            }
        };
        store.map(Store::with_recorded_names)
    }
}

pub fn run(args: &Args, context: &Context) -> Result<()> {
    // A mistake in the store's name is reported here, and a password is asked for only here.
    let (origin, path) = match context.url() {
        Some(url) => {
            let remote = context.remote(url.as_os_str(), |_| {})?;
            transfer::with_notices(context, &remote, Store::open_remote)?;
            let path = PathBuf::from(remote.url());
            (Origin::Bucket(Box::new(remote)), path)
        }
        None => {
            let store = context.open()?;
            let path = context.named_store().unwrap_or(store.path());
            (
                Origin::Folder(path.to_owned()),
                path.canonicalize().unwrap_or_else(|_| path.to_owned()),
            )
        }
    };
    let started = TcpListener::bind((Ipv4Addr::LOCALHOST, args.port)).and_then(|listener| {
        let (name, port) = (report_page::store_name(&path), listener.local_addr()?.port());
        Ok((Site { origin, name, token: new_token()?, port }, listener))
    });
    let (site, listener) = match started {
        Ok(started) => started,
        Err(cause) => {
            let cause = format!("cannot listen on port {}: {cause}", args.port);
            context.fail(FAILURE, cause, Some("`--port 0` takes a free one"));
            return Ok(());
        }
    };
    let url = format!("http://127.0.0.1:{}/{}/", site.port, site.token);
    context.print(|output| writeln!(output, "{url}"))?;
    context.note("open that address in a browser; Ctrl-C stops the site");
    let mut launcher = None;
    if args.open {
        match browser::open(&url) {
            Ok(file) => launcher = Some(file),
            Err(cause) => context.note(format_args!("cannot start a browser: {cause}")),
        }
    }
    let Err(cause) = server::run(site, listener, launcher);
    context.fail(FAILURE, format_args!("cannot serve: {cause}"), None);
    Ok(())
}

fn new_token() -> std::io::Result<String> {
    let mut secret = [0; 16];
    getrandom::fill(&mut secret).map_err(|cause| std::io::Error::other(cause.to_string()))?;
    Ok(format!("{:032x}", u128::from_le_bytes(secret)))
}
