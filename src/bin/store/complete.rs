//! Completes stored names and tags in a shell.
//!
//! The script that the parser generates knows only commands and flags. It is given a function that
//! first asks `store __complete WORD...`, whose last word is the one being typed.

use std::ffi::OsString;

use clap_complete::Shell;
use deltastore::Result;

use crate::context::{Context, Globals};

pub const COMMAND: &str = "__complete";

/// The commands whose arguments are versions, and those whose arguments are only names.
const TAKE_VERSIONS: [&str; 6] = ["cat", "ls", "diff", "restore", "purge", "analyze"];
const TAKE_NAMES: [&str; 4] = ["log", "grep", "table", "forget"];

/// The flags whose values are paths on disk.
const TAKE_PATHS: [&str; 5] = ["--store", "--to", "--html", "--sqlite", "--exclude"];

const BASH: &str = r#"_store() {
    local line=${COMP_LINE-${COMP_WORDS[*]}} words=() name rest names=()
    line=${line:0:${COMP_POINT-${#line}}}
    # COMP_WORDS is also split at each @ and =, so the line is split afresh.
    read -a words <<<"$line"
    [[ $line != *[^\\]' ' ]] || words+=('')
    local current=${words[${#words[@]}-1]}
    while IFS= read -r name; do
        rest=${name:${#current}}
        [[ -z $rest ]] || printf -v rest %q "$rest"
        names+=("${2-$current}$rest")
    done < <("${words[0]}" __complete "${words[@]:1}" 2>/dev/null)
    if ((${#names[@]} == 0)); then
        _store_flags "$@"
        return
    fi
    COMPREPLY=("${names[@]}")
    [[ ${names[0]} != */ ]] || compopt -o nospace 2>/dev/null || true
}

_store_flags() {"#;

const ZSH: &str = r#"_store() {
    local -a names
    names=(${(f)"$(${(Q)words[1]} __complete "${(@Q)words[2,CURRENT]}" 2>/dev/null)"})
    if (( ${#names} == 0 )); then
        _store_flags "$@"
        return
    fi
    compadd -S '' -- ${(M)names:#*/}
    compadd -- ${names:#*/}
    return 0
}

_store_flags() {"#;

const FISH: &str = r#"
function __store_names
    set -l words (commandline -opc)
    set -l current (commandline -ct | string unescape)
    $words[1] __complete $words[2..-1] "$current" 2>/dev/null
end
complete -c store -a '(__store_names)'
"#;

/// Adds stored names and tags to the generated `script` of a shell.
pub fn with_names(shell: Shell, script: &str) -> String {
    match shell {
        Shell::Bash => script.replacen("_store() {", BASH, 1),
        Shell::Zsh => script.replacen("_store() {", ZSH, 1),
        Shell::Fish => format!("{script}{FISH}"),
        _ => script.to_owned(),
    }
}

/// Prints what the last of `words` could become. A bucket is never asked.
pub fn run(mut words: Vec<OsString>) -> Result<()> {
    let current = words.pop().unwrap_or_default();
    let (mut globals, mut plain, mut flag) = (Globals::default(), Vec::new(), None);
    for word in &words {
        let text = word.to_str().unwrap_or_default();
        if flag.take() == Some("--store") {
            globals.store = Some(word.into());
        } else if let Some(store) = text.strip_prefix("--store=") {
            globals.store = Some(store.into());
        } else if text.starts_with('-') {
            flag = Some(text);
        } else {
            plain.push(text);
        }
    }
    let (context, typed) = (Context::new(globals), current.as_encoded_bytes());
    let is_path =
        flag.is_some_and(|it| TAKE_PATHS.contains(&it)) || words.contains(&"--files".into());
    if context.url().is_some() || typed.starts_with(b"-") || is_path {
        return Ok(());
    }
    let tags = || -> Result<Vec<_>> {
        let names = context.open()?.tags()?.into_iter().map(|tag| tag.name);
        Ok(names.filter(|name| name.starts_with(typed)).collect())
    };
    let found = match (&plain[..], flag) {
        (["tag"], _) | (["log", ..], Some("--since" | "--until")) => tags()?,
        (["tag", _], _) => {
            context.open()?.completions(if typed.is_empty() { "@".into() } else { current })?
        }
        (["grep"], _) => Vec::new(),
        ([command, ..], _)
            if TAKE_VERSIONS.contains(command)
                || TAKE_NAMES.contains(command) && !typed.contains(&b'@') =>
        {
            context.open()?.completions(current)?
        }
        _ => Vec::new(),
    };
    let mut lines = found.iter().filter(|name| !name.iter().any(u8::is_ascii_control));
    context
        .print(|output| lines.try_for_each(|name| output.write_all(&[name, &b"\n"[..]].concat())))
}
