//! Comparing and searching files that real programs wrote: those in `fixtures/documents`.

use bstr::ByteSlice;

use crate::sandbox::Sandbox;

const SAME: [&str; 1] = ["No changes in the data"];

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/fixtures/documents/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// Copies a zip, and replaces each of some texts in its members and their names.
const EDIT_ZIP: &str = r#"
import sys, zipfile
with zipfile.ZipFile("old") as old, zipfile.ZipFile("new", "w") as new:
    for name in old.namelist():
        content = old.read(name)
        for was, now in zip(sys.argv[1::2], sys.argv[2::2]):
            name, content = name.replace(was, now), content.replace(was.encode(), now.encode())
        new.writestr(name, content)
"#;

fn lines_of_diff(sandbox: &Sandbox, flags: &[&str]) -> Vec<String> {
    let shown = sandbox.store(&[&["diff", "--data", "--files", "old", "new"], flags].concat()).ok();
    shown.lines().filter(|line| !line.is_empty()).map(String::from).collect()
}

fn edited(name: &str, edits: &[[&str; 2]]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("old", fixture(name));
    let mut python = sandbox.command("python3");
    crate::sandbox::run(python.args(["-c", EDIT_ZIP]).args(edits.as_flattened()), b"").ok();
    sandbox
}

fn diff(name: &str, edits: &[[&str; 2]]) -> Vec<String> {
    lines_of_diff(&edited(name, edits), &[])
}

fn diff_bytes(old: &[u8], new: &[u8]) -> Vec<String> {
    let sandbox = Sandbox::new();
    sandbox.write("old", old);
    sandbox.write("new", new);
    lines_of_diff(&sandbox, &[])
}

#[test]
fn a_workbook_shows_comments_currencies_and_a_formula_overwritten_by_its_value() {
    let cells = "~ row 2: A2 comment=Ask for a discount -> Ask for a rebate, C2 unit=USD -> JPY";
    let edits = |formula| [[formula, ""], ["discount", "rebate"], ["USD", "JPY"]];
    let xlsx = edited("libreoffice.xlsx", &edits(r#"<f aca="false">B2*2</f>"#));
    assert_eq!(lines_of_diff(&xlsx, &[])[1..3], [cells, "~ row 3: B3==B2*2 -> 8"]);
    assert_eq!(
        lines_of_diff(&xlsx, &["--key", "item", "--ignore", "price"])[1..3],
        [
            "~ row item=nut: item comment=Ask for a discount -> Ask for a rebate",
            "~ row item=bolt: count formula==B{row-1}*2 -> \"\""
        ]
    );
    let ods = diff("libreoffice.ods", &edits(r#"table:formula="of:=[.B2]*2""#));
    assert_eq!(ods[1..3], [cells, "~ row 3: B3==[.B2]*2 -> 8"]);
}

#[test]
fn what_is_not_compared_is_named_and_a_style_is_not() {
    let sandbox = edited("openpyxl.xlsx", &[["example.com/bolt", "example.org"]]);
    let name = "xl/worksheets/sheet1.xml: hyperlinks";
    let named = format!("? changed, and not compared: {name}");
    assert_eq!(lines_of_diff(&sandbox, &[])[1..], [&named, "1 part changed and not compared"]);
    let report = sandbox.store(&["diff", "--data", "--json", "--files", "old", "new"]).json();
    assert_eq!(report["files"][0]["sections"][0]["unread"][0], name);
    assert_eq!(
        diff("openpyxl.xlsx", &[["Calibri", "Arial"], [r#"width="20""#, r#"width="9""#]]),
        SAME
    );
}

#[test]
fn parts_are_found_by_their_relationships() {
    assert_eq!(diff("xlsxwriter.xlsx", &[["sharedStrings.xml", "SharedStrings.xml"]]), SAME);
    let shown =
        diff("python-docx.docx", &[["document.xml", "document2.xml"], ["30 days", "14 days"]]);
    assert_eq!(shown[1], "~ paragraph 2: Pay within [-30-]{+14+} days");
}

#[test]
fn a_form_shows_its_answers() {
    let x = "<w:p><w:r><w:t>X</w:t></w:r></w:p>";
    let edits = [
        [x, "<w:p/>"],
        ["<w:p><w:r/></w:p>", x],
        [r#"<w:default w:val="0"/>"#, r#"<w:default w:val="0"/><w:checked/>"#],
        [r#"result w:val="0""#, r#"result w:val="1""#],
        ["F0A8", "F0FE"],
    ];
    let expected = [
        "~ paragraph 7: X (in row 2, column [-2-]{+3+})",
        "~ paragraph 8: Answer: [-☐-]{+☒+}",
        "~ paragraph 9: Answer: [-red-]{+blue+}",
        "~ paragraph 10: [-☐-]{+☑+}",
        "4 paragraphs changed",
    ];
    assert_eq!(diff("python-docx.docx", &edits)[1..], expected);
    let ticked = r#"FORMCHECKBOX"><field:param field:name="Checkbox_Checked" field:value="true"/></field:fieldmark>"#;
    let edits = [[r#"FORMCHECKBOX"/>"#, ticked], [r#"field:value="0""#, r#"field:value="1""#]];
    assert_eq!(diff("libreoffice.odt", &edits)[1..3], expected[1..3]);
}

#[test]
fn slides_in_another_order_are_one_line() {
    let edits = [
        ["slide1.xml\"", "other\""],
        ["slide2.xml\"", "slide1.xml\""],
        ["other\"", "slide2.xml\""],
    ];
    assert_eq!(
        diff("python-pptx.pptx", &edits)[1..],
        ["  note: the order of the slides changed, to 2, 1", "Only the order changed"]
    );
}

#[test]
fn a_notebook_shows_sources_and_sums_up_outputs() {
    let old = fixture("nbformat.ipynb");
    let run_again = old.replace(": 7", ": 8");
    assert_eq!(diff_bytes(&old, &run_again), SAME);
    let new = run_again.replace("0.5", "0.7").replace("iVBOR", "AAAAA").replace("intro", "end");
    let expected = [
        "~ cell 2 (code): rate = [-0.5-]{+0.7+}\\nplot(rate)",
        "~ output of cell 2: text: 2 lines; image/png: 12 bytes",
        "? changed, and not compared: cell 1: metadata.tags",
    ];
    assert_eq!(diff_bytes(&old, &new)[1..4], expected);
}

#[test]
#[cfg(feature = "pdf")]
fn a_pdf_shows_its_lines_and_names_the_rest() {
    let old = fixture("reportlab.pdf");
    let shown = diff_bytes(&old, &old.replace("30 days", "14 days"));
    assert_eq!(shown[..2], ["new: page 1", "~ line 2: Pay within [-30-]{+14+} days"]);
    for (was, now, name) in [
        ("example.com", "example.org", "links, comments and form fields"),
        ("re S", "re f", "drawings"),
        ("72 700 Tm", "99 700 Tm", "position of text"),
        ("untitled", "retitled", "Title"),
    ] {
        let shown = diff_bytes(&old, &old.replace(was, now));
        assert_eq!(shown[1], format!("? changed, and not compared: {name}"));
    }
    assert_eq!(diff_bytes(&old, &old.replace("D:2000", "D:2001")), SAME);
    assert_eq!(
        diff_bytes(b"", &fixture("libreoffice.pdf"))
            .iter()
            .filter(|it| it.contains(": Order form"))
            .count(),
        1
    );
    assert!(diff_bytes(&old, &fixture("pypdf-locked.pdf"))[1].ends_with("needs a password"));
}

#[test]
#[cfg(feature = "pdf")]
fn a_pdf_that_would_draw_for_ever_is_refused() {
    let sandbox = Sandbox::new();
    let page = "%PDF-1.4\n1 0 obj<</Pages 2 0 R>>endobj trailer<</Root 1 0 R>>startxref
        2 0 obj<</Contents 3 0 R/Resources<</XObject<</X 3 0 R>>>>>>endobj
        3 0 obj<</Subtype/Form>>stream\n/X Do /X Do\nendstream endobj";
    sandbox.write("a", page);
    sandbox.store(&["diff", "--data", "--files", "/dev/null", "a"]).fails(1, "16 forms");

    // A form that is listed and never drawn is still accounted for.
    let undrawn = page.replace("/Contents 3 0 R", "");
    let shown = diff_bytes(undrawn.as_bytes(), undrawn.replace("/X Do /X Do", "(a) Tj").as_bytes());
    assert_eq!(shown[1], "? changed, and not compared: patterns and undrawn pictures");
}

#[test]
#[cfg(feature = "pdf")]
fn grep_looks_in_comments_links_and_pages_and_names_what_it_cannot_open() {
    let sandbox = Sandbox::new();
    for name in ["openpyxl.xlsx", "pypdf-protected.pdf", "pypdf-locked.pdf"] {
        sandbox.add(name, fixture(name));
    }
    let report = sandbox.store(&["grep", "--json", "discount|example.com/bolt|for Zürich"]).json();
    let members: Vec<_> =
        report["matches"].as_array().unwrap().iter().map(|it| &it["member"]).collect();
    assert_eq!(members, ["Orders/A2 comment", "xl/worksheets/sheet1.xml: hyperlinks", "page 1"]);
    assert_eq!(report["unsearched"].as_array().unwrap().len(), 1);
    assert_eq!(report["unsearched"][0]["name"], "pypdf-locked.pdf");
}

#[test]
#[cfg(target_os = "linux")]
fn a_tar_shows_links_and_sparse_members_however_they_are_stored() {
    let sandbox = Sandbox::new();
    let script = "mkdir d; cd d; echo a >file; ln file link; ln -s file soft
        for n in 1 2 3 4 5 6; do echo $n | dd of=sparse bs=64k seek=$((n * 2)) conv=notrunc status=none; done
        pack() { tar --sort=name -cf ../\"$@\" .; }
        pack old -S; pack plain; for v in 0.0 0.1 1.0; do pack pax$v -S --format=pax --sparse-version=$v; done
        ln -sf link soft; rm link; echo a >link; echo secret >>sparse; pack new -S; cd ..
        for other in plain pax*; do store diff --data --exit-code --files old $other; done";
    sandbox.sh(script).ok();
    let expected = [
        "~ member link: kind=hard link to ./file -> file",
        "~ member soft: kind=symbolic link to file -> symbolic link to link",
        "new: sparse",
    ];
    assert_eq!(lines_of_diff(&sandbox, &[])[1..4], expected);
    assert!(sandbox.sh("store add new; store grep secret").ok().ends_with("sparse: secret"));
}

#[test]
fn bytes_around_the_members_of_an_archive_are_named() {
    let zip = fixture("openpyxl.xlsx");
    let commented = [&zip[..zip.len() - 2], b"\x02\0hi"].concat();
    assert_eq!(diff_bytes(&zip, &commented)[1], "? changed, and not compared: zip: comment");
    let gzip = Sandbox::new().sh("echo a | gzip").bytes();
    let shown = diff_bytes(&gzip, &[&gzip[..], b"more"].concat());
    assert_eq!(shown[1], "? changed, and not compared: bytes outside the members");
}
