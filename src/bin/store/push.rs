//! `store push`: sends a bucket what it lacks.

use std::ffi::OsString;
use std::time::Duration;

use deltastore::Result;

use crate::context::Context;
use crate::transfer::{self, Direction};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store push s3://backups/reports
  store push --encrypt /mnt/shared/reports
  store push                               To the same bucket as before
  store --store s3://backups/reports log   Read them there, with no download

Keys come from AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or from a profile in ~/.aws
(AWS_PROFILE). AWS_ENDPOINT_URL names a server other than Amazon's, and AWS_ALLOW_HTTP=true
allows one without TLS. A failed request is tried again for STORE_RETRY_TIME [default: 5m].
The password of an encrypted bucket comes from STORE_PASSWORD, STORE_PASSWORD_FILE or a prompt.")]
pub struct Args {
    /// s3://BUCKET/PREFIX, file:///FOLDER or a folder's path [default: the store's only bucket]
    #[arg(value_hint = clap::ValueHint::Url)]
    url: Option<OsString>,
    /// Make a new bucket encrypted, and refuse one that is not
    #[arg(long)]
    encrypt: bool,
    /// Download and check the bucket, and send again whatever is lost or damaged, even all of it
    #[arg(long)]
    repair: bool,
    /// Give an older bucket the newest format, in which pushes are smaller; older releases then refuse it
    #[arg(long)]
    upgrade: bool,
    /// How long replaced packs are kept for readers [default: 24h]
    #[arg(long, value_name = "TIME", value_parser = deltastore::parse_duration)]
    grace: Option<Duration>,
}

/// A push of fewer bytes than this has too little to gain to suggest an upgrade.
const WORTH_UPGRADING: u64 = 256 << 10;

pub fn run(args: Args, context: &Context) -> Result<()> {
    let Some((url, is_encrypted)) = transfer::choose(args.url, context)? else { return Ok(()) };
    let encrypt = args.encrypt || is_encrypted;
    let remote = context.remote(&url, |options| {
        (options.encrypt, options.grace) = (encrypt, args.grace.unwrap_or(options.grace));
    })?;
    let (store, options) = (context.open()?, transfer::options(context));
    let report = transfer::with_notices(context, &remote, |remote| {
        if args.upgrade && remote.upgrade()? {
            context.note(format_args!(
                "upgraded {}; releases 0.1.0 and 0.1.1 now refuse it",
                remote.url()
            ));
        }
        if args.repair {
            store.repair_remote(remote, &options)
        } else {
            store.push(remote, &options)
        }
    })?;
    report.repairs.iter().for_each(|repair| context.note(format_args!("repaired: {repair}")));
    if report.has_old_format {
        context.note(
            "this bucket has an older format, which takes each version whole; `store push \
             --upgrade URL` sends only changes, once no machine with an older release needs it",
        );
    } else if report.awaits_upgrade && report.bytes >= WORTH_UPGRADING {
        context.note(
            "this bucket has an older format; `store push --upgrade URL` can send less of large \
             files, tables and databases, once no machine with release 0.1.1 needs it",
        );
    }
    if report.removals > 0 {
        context.note(format_args!(
            "carried {} to the bucket; `store --store {} pack` frees the space there",
            crate::format::count(report.removals, "removal"),
            remote.url()
        ));
    }
    if report.merge.is_some() {
        context.note("merged with versions that others have pushed; `store pull` fetches them");
    }
    transfer::print(&report, Direction::Push, &remote, context)
}
