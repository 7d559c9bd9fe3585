//! Makes small zips and Office files, for the tests that look inside them.

use crate::sandbox::Sandbox;

/// An archive as Git writes it: `zip`, `tar` or `tar.gz`.
pub fn archive(format: &str, members: &[(&str, &[u8])]) -> Vec<u8> {
    let sandbox = Sandbox::new();
    members.iter().for_each(|(name, content)| sandbox.write(name, content));
    sandbox
        .sh(&format!("git init -q; git add .; git archive --format={format} $(git write-tree)"))
        .bytes()
}

/// Each `|` in a paragraph starts another run, as editing leaves them.
pub fn docx(paragraphs: &[&str]) -> Vec<u8> {
    let paragraph = |text: &&str| {
        let runs = text.replace('|', "</w:t></w:r><w:r><w:rPr><w:b/></w:rPr><w:t>");
        format!("<w:p><w:pPr><w:tabs><w:tab/></w:tabs></w:pPr><w:r><w:t>{runs}</w:t></w:r></w:p>")
    };
    let body: String = paragraphs.iter().map(paragraph).collect();
    let xml = format!("<w:document><w:body>{body}</w:body></w:document>");
    archive("zip", &[("word/document.xml", xml.as_bytes())])
}

/// One sheet called Stock. Style 1 is a date, and the shared strings are `item`, `count` and `nut`.
pub fn xlsx(rows: &str) -> Vec<u8> {
    let book =
        r#"<workbook><sheets><sheet name="Stock" sheetId="1" r:id="rId7"/></sheets></workbook>"#;
    let links =
        r#"<Relationships><Relationship Id="rId7" Target="worksheets/s.xml"/></Relationships>"#;
    let strings = "<sst><si><t>item</t></si><si><t>count</t></si><si><r><t>n</t></r><r><t>ut</t></r></si></sst>";
    let styles = r#"<styleSheet><cellStyleXfs><xf numFmtId="14"/></cellStyleXfs>
        <cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>"#;
    let sheet = format!("<worksheet><sheetData>{rows}</sheetData></worksheet>");
    let parts = [
        ("xl/workbook.xml", book),
        ("xl/_rels/workbook.xml.rels", links),
        ("xl/sharedStrings.xml", strings),
        ("xl/styles.xml", styles),
        ("xl/worksheets/s.xml", &sheet),
    ];
    archive("zip", &parts.map(|(name, xml)| (name, xml.as_bytes())))
}

/// `kind` is `text` or `spreadsheet`.
pub fn open_document(kind: &str, body: &str) -> Vec<u8> {
    let kind = format!("application/vnd.oasis.opendocument.{kind}");
    let xml = format!("<office:document-content>{body}</office:document-content>");
    archive("zip", &[("mimetype", kind.as_bytes()), ("content.xml", xml.as_bytes())])
}
