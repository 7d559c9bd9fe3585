//! Choosing what a diff compares and shows, and learning which versions those were.

use serde_json::json;

use crate::sandbox::{Ran, Sandbox};

const SAME: [&str; 1] = ["No changes in the data"];

fn run(ending: &str, old: &str, new: &str, flags: &[&str]) -> Ran {
    let (sandbox, names) = (Sandbox::new(), ["old", "new"].map(|name| format!("{name}.{ending}")));
    sandbox.write(&names[0], old);
    sandbox.write(&names[1], new);
    sandbox.store(&[&["diff", "--data", "--files", &names[0], &names[1]], flags].concat())
}

fn diff(ending: &str, old: &str, new: &str, flags: &[&str]) -> Vec<String> {
    run(ending, old, new, flags)
        .ok()
        .lines()
        .filter(|line| !line.is_empty())
        .map(String::from)
        .collect()
}

#[test]
fn two_folders_are_compared_without_a_store() {
    let script = "mkdir -p a/sub b/sub; echo 1 >a/sub/f; echo 2 >b/sub/f; echo x >a/gone; ln -s f b/link
        code=0; store diff --files --exit-code a b >patch || code=$?; [ $code = 4 ]
        store diff --files --only removed a b | grep -c ^diff | grep -qx 1
        (cd a; patch -p2 <../patch); store diff --files --exit-code a b
        store diff --data --files <(echo '[1]') <(echo '[2]') | grep -qF '~ .[0]: 1 -> 2'; [ ! -e .store ]";
    let sandbox = Sandbox::new();
    sandbox.sh(script).ok();
    sandbox.store(&["diff", "--files", "a", "patch"]).fails(1, "is a folder");
    sandbox.store(&["diff", "--files", "--exit-code", "a", "absent"]).fails(1, "absent");
    sandbox.store(&["diff", "--files", "a"]).fails(2, "NEW");
}

#[test]
fn ignored_columns_and_keys_are_left_out() {
    assert_eq!(
        diff("csv", "v,Time\na,1\na,2\n", "v,Time\na,3\na,4\n", &["--ignore", "time"]),
        SAME
    );
    let [old, new] = [1, 2].map(|n| format!(r#"{{"a":{{"t":{n}}},"b":[{{"t":{n}}}]}}"#));
    assert_eq!(diff("json", &old, &new, &["--ignore", "t"]), SAME);
    assert_eq!(
        diff("json", &old, &new, &["--ignore", "b.t"])[1..],
        ["~ .a.t: 1 -> 2", "1 value changed"]
    );
}

#[test]
fn only_counts_what_it_leaves_out() {
    let (old, new) = ("id,v\n1,a\n2,b\n", "id,v\n1,a\n3,c\n");
    assert_eq!(
        diff("csv", old, new, &["--only", "removed"])[1..],
        ["- row id=2: v=b", "1 row removed; 1 other difference left out by --only"]
    );
    assert_eq!(
        diff("csv", old, new, &["--only", "changed", "--exit-code"]),
        ["2 other differences left out by --only"]
    );
    assert_eq!(
        run("csv", old, new, &["--only", "changed", "--only", "added", "--exit-code"]).code,
        4
    );
}

#[test]
fn numbers_within_the_tolerance_are_equal_but_ids_are_not() {
    let (old, new) = ("a,b\n1.0,x\n1.0,x\n2,x\n", "a,b\n2.1,x\n1,x\n1,x\n");
    assert_eq!(diff("csv", old, new, &["--tolerance", "0.1"]), SAME);
    assert_eq!(
        diff("csv", old, new, &["--tolerance", "0"]).last().unwrap(),
        "1 row added, 1 removed"
    );
    let shown = diff("json", r#"[{"id":7}]"#, r#"[{"id":8},{"id":30}]"#, &["--tolerance", "5"]);
    assert_eq!(shown.last().unwrap(), "2 values added, 1 removed");
    assert_eq!(
        diff("json", r#"[1.0,"1.0"]"#, r#"[1,"1"]"#, &["--tolerance", "0"])[1],
        r#"~ .[1]: "1.0" -> "1""#
    );
    run("csv", old, new, &["--tolerance", "-1"]).fails(2, "0 or more");
}

#[test]
fn a_separator_is_given_or_guessed_and_hides_nothing() {
    assert_eq!(
        diff("log", "id:v\n1:a\n", "id:v\n1:b\n", &["--separator", ":"])[1],
        "~ row id=1: v=a -> b"
    );
    let shown = diff("csv", "id,a|b|c\n1,d|e|f\n", "id,a|b|c\n1,d|e|g\n", &[]);
    assert!(
        shown[1].contains("but '|' fits too") && shown[2] == "~ row id=1: a|b|c=d|e|f -> d|e|g",
        "{shown:?}"
    );
    let shown = diff("csv", "name\nDoe, Jo\nRoe, Al\n", "name\nDoe, Jo\nRoe, Bo\n", &[]);
    assert_eq!(shown[0], "new.csv (rows matched by name)");
    assert_ne!(diff("csv", "path\na;b\nc;d\n", "path\na,b\nc,d\n", &[]), SAME);
}

#[test]
fn quotes_in_a_tsv_are_text_unless_the_rows_need_them() {
    let old = "id\tv\n1\t\"a\"\n2\t\"open\n3\tshut\"\n";
    assert_eq!(
        diff("tsv", old, &old.replace("\"a\"", "a"), &[])[1],
        r#"~ row id=1: v="\"a\"" -> a"#
    );
    let from_excel = "id\tv\n1\t\"two\nlines\"\n";
    assert_eq!(
        diff("tsv", from_excel, "id\tv\n1\tone\n", &[])[1],
        "~ row id=1: v=two\\nlines -> one"
    );
}

#[test]
fn leading_rows_that_end_in_empty_cells_are_counted() {
    let old = "id,name,,\n1,a,,\n2,b,x,y\n3,c,x,y\n4,d,x,y\n";
    assert_eq!(diff("csv", old, &old.replace("1,a", "1,z"), &[])[1], "~ row id=1: name=a -> z");
    let old = "a,,,\nb,,,\nc,d,e,f\ng,h,i,j\n";
    assert_eq!(
        diff("csv", old, &old.replace('b', "z"), &[])[1..],
        ["~ row 2 above the header: b -> z", "1 row changed"]
    );
}

#[test]
fn a_row_number_gives_way_to_the_real_id() {
    let key = |old, new| {
        run("csv", old, new, &["--json"]).json()["files"][0]["sections"][0]["key"][0].clone()
    };
    assert_eq!(key("OBJECTID,id,a\n1,50,x\n2,70,x\n", "OBJECTID,id,a\n1,50,x\n2,90,x\n"), "id");
    assert_eq!(
        key("id,code,a,b\n1,p,x,x\n2,q,x,x\n3,r,x,x\n", "id,code,a,b\n1,q,x,x\n2,r,x,x\n3,s,x,x\n"),
        "code"
    );
    assert_eq!(key("id,code,a,b\n1,p,x,x\n2,q,x,x\n", "id,code,a,b\n1,p,x,x\n2,z,x,x\n"), "id");
}

#[test]
fn records_in_another_order_are_one_line() {
    let (old, new) = (r#"[{"do":"deny"},{"do":"allow"}]"#, r#"[{"do":"allow"},{"do":"deny"}]"#);
    assert_eq!(
        diff("json", old, new, &[])[1..],
        ["  note: the order changed in the array at .", "Only the order changed"]
    );
    assert_eq!(run("json", old, new, &["--exit-code"]).code, 4);
}

#[test]
fn both_versions_are_named_with_their_numbers_and_dates() {
    let sandbox = Sandbox::new();
    for date in ["2018-05-01", "2020-06-01"] {
        sandbox
            .store_with_input(
                &["add", "--name", "f", "--date", date, "-"],
                format!("[\"{date}\"]").as_bytes(),
            )
            .ok();
    }
    let heading = "From f@1 (2018-05-01 00:00:00) to f@2 (2020-06-01 00:00:00)";
    let diff =
        |flags: &[&str]| sandbox.store(&[&["diff", "f@2019-12", "f@2020-12"], flags].concat());
    assert!(diff(&["--data", "--html", "page"]).ok().starts_with(heading));
    assert!(String::from_utf8(sandbox.read("page")).unwrap().contains(heading));
    for report in [diff(&["--json"]).json(), diff(&["--json", "--data"]).json()] {
        let named =
            json!([report["old"]["number"], report["old"]["date"], report["new"]["number"]]);
        assert_eq!(named, json!([1, "2018-05-01T00:00:00Z", 2]));
    }
    assert!(!diff(&[]).stderr.contains("From"));
    #[cfg(target_os = "linux")]
    assert!(
        sandbox.sh("script -qec 'store diff f@1 f >/dev/null' /dev/null").ok().contains(heading)
    );

    assert!(sandbox.store(&["diff", "--data", "f"]).fails(1, "on disk").stdout.is_empty());
    sandbox.store(&["diff", "f"]).fails(0, "on disk, so it shows as deleted");
}

#[test]
fn a_number_that_is_also_a_year_of_the_history_gets_a_warning() {
    let sandbox = Sandbox::new();
    // One version every 12 hours, from 1970 into 1972.
    let commit = |n: u32| {
        let time = n * 43_200;
        format!(
            "commit refs/heads/main\ncommitter a <a@b> {time} +0000\ndata 0\nM 644 inline f\ndata 4\n{n:04}\n"
        )
    };
    sandbox.write("commits", (1..=1980).map(commit).collect::<String>());
    sandbox.sh("store init; git -C .store fast-import --quiet <commits").ok();
    let ran =
        sandbox.store(&["cat", "f@1971"]).fails(0, "for the end of that year, write f@1971-12");
    assert_eq!(ran.stdout, b"1971");
    assert_eq!(sandbox.store(&["diff", "--data", "f@1971", "f@1980"]).stderr.lines().count(), 1);
}
