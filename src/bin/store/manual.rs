//! `store completions` and `store man`: the help, for a shell and for `man`.

use std::io::Write;

use clap::Command;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};
use deltastore::Result;

use crate::context::Context;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store completions bash > ~/.local/share/bash-completion/completions/store
  store completions fish > ~/.config/fish/completions/store.fish")]
pub struct CompletionsArgs {
    /// The shell that will run it
    shell: clap_complete::Shell,
}

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store man | man -l -
  store man > ~/.local/share/man/man1/store.1")]
pub struct ManArgs {}

pub fn completions(args: CompletionsArgs, mut command: Command, context: &Context) -> Result<()> {
    // The generator panics if a write fails, so it gets a writer that cannot.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "store", &mut script);
    let script = crate::complete::with_names(args.shell, &String::from_utf8_lossy(&script));
    context.print(|output| output.write_all(script.as_bytes()))
}

/// One page, with a section for each command.
pub fn man(_: ManArgs, command: Command, context: &Context) -> Result<()> {
    let page = Man::new(command.clone());
    context.print(|output| {
        page.render_title(output)?;
        page.render_name_section(output)?;
        page.render_synopsis_section(output)?;
        page.render_options_section(output)?;
        let examples = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        verbatim("SH", "DESCRIPTION", &examples, output)?;
        writeln!(output, ".SH COMMANDS")?;
        command.get_subcommands().try_for_each(|subcommand| {
            let name = format!("store {}", subcommand.get_name());
            let help = subcommand.clone().bin_name(&name).render_help().to_string();
            verbatim("SS", &name, &help, output)
        })
    })
}

fn verbatim(level: &str, heading: &str, text: &str, output: &mut dyn Write) -> std::io::Result<()> {
    let mut roff = Roff::new();
    roff.control(level, [heading]).control("nf", []);
    for line in text.lines() {
        roff.text([roman(line)]);
    }
    roff.control("fi", []).to_writer(output)
}
