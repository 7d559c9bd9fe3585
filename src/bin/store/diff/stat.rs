//! `store diff --stat`: lists the files that differ, and not how.

use deltastore::{Result, Store};
use serde_json::{Value, json};

use super::{Args, has_person, only, sides};
use crate::changes;
use crate::context::{Context, DIFFERENT};

pub fn run(store: &Store, args: &Args, context: &Context) -> Result<()> {
    let mut files = store.changed_files(&args.old, args.new.as_deref())?;
    files.retain(|file| only::wants(&args.only, only::action_of(file.old, file.new)));
    if args.exit_code && !files.is_empty() {
        context.answer_with(DIFFERENT);
    }
    let sides = || store.diff_sides(&args.old, args.new.as_deref());
    if context.json {
        let [old, new] = sides()?.each_ref().map(sides::to_json);
        let changes = Value::from_iter(files.iter().map(changes::to_json));
        return context.print_json(&json!({ "changes": changes, "old": old, "new": new }));
    }
    if has_person(context) {
        context.note(sides::heading(&sides()?));
    }
    if files.is_empty() {
        return Ok(());
    }
    context.print(|output| {
        changes::print(&files, 0, output)?;
        writeln!(output, "{}", changes::counts(&files))
    })
}
