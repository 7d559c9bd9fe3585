//! Looks things up in `layout.txt`, the list of what is only layout. Its syntax is at its top.

use std::sync::LazyLock;

use foldhash::HashMap;

const LIST: &str = include_str!("layout.txt");

pub(super) static OFFICE_OPEN_XML: LazyLock<Layout> =
    LazyLock::new(|| Layout::parse("[Office Open XML]"));
pub(super) static OPEN_DOCUMENT: LazyLock<Layout> =
    LazyLock::new(|| Layout::parse("[OpenDocument]"));

/// For a part in a vocabulary of its own, where a word from the list may mean something else.
pub(super) static NONE: LazyLock<Layout> = LazyLock::new(Layout::default);

/// One family's section of the list.
#[derive(Default)]
pub(super) struct Layout {
    /// By the name of the element. The empty name has the attributes of any element.
    elements: HashMap<&'static str, Entry>,
    relationships: Vec<&'static str>,
    paths: Vec<&'static str>,
}

/// How much of an element is layout.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Extent {
    #[default]
    Nothing,
    /// That the element is there says nothing, but what it holds may.
    Tags,
    Everything,
}

#[derive(Default)]
struct Entry {
    extent: Extent,
    /// Each is a name, `*`, or `name=value`.
    attributes: Vec<&'static str>,
    is_exception: bool,
    excepted_attributes: Vec<&'static str>,
}

impl Layout {
    fn parse(heading: &str) -> Layout {
        let lines = LIST.lines().skip_while(|line| *line != heading).skip(1);
        let lines =
            lines.take_while(|line| !line.starts_with('[')).filter(|line| !line.starts_with('#'));
        let mut layout = Layout::default();
        for word in lines.flat_map(str::split_whitespace) {
            if let Some(kind) = word.strip_prefix("->") {
                layout.relationships.push(kind);
            } else if let Some(path) = word.strip_prefix('/') {
                layout.paths.push(path);
            } else {
                layout.add_element(word);
            }
        }
        layout
    }

    fn add_element(&mut self, word: &'static str) {
        let (element, attributes) =
            word.split_once('@').map_or((word, None), |(it, rest)| (it, Some(rest)));
        let entry = self.elements.entry(element.trim_matches(['!', '/'])).or_default();
        match (element.starts_with('!'), attributes) {
            (true, Some(names)) => entry.excepted_attributes.extend(names.split(',')),
            (true, None) => entry.is_exception = true,
            (false, Some(names)) => entry.attributes.extend(names.split(',')),
            (false, None) if element.ends_with('/') => entry.extent = Extent::Tags,
            (false, None) => entry.extent = Extent::Everything,
        }
    }

    pub(super) fn extent(&self, element: &str) -> Extent {
        self.elements.get(element).map_or(Extent::Nothing, |entry| entry.extent)
    }

    pub(super) fn has_attribute(&self, element: &str, name: &str, value: &str) -> bool {
        let entries = [element, ""].into_iter().filter_map(|element| self.elements.get(element));
        entries.flat_map(|entry| &entry.attributes).any(|&listed| match listed.strip_prefix(name) {
            Some(rest) => rest.is_empty() || rest.strip_prefix('=') == Some(value),
            None => listed == "*",
        })
    }

    /// Whether an element counts even inside one that is layout.
    pub(super) fn is_exception(&self, element: &str) -> bool {
        self.elements.get(element).is_some_and(|entry| entry.is_exception)
    }

    /// Whether an attribute counts even though its element is layout.
    pub(super) fn is_excepted_attribute(&self, element: &str, name: &str) -> bool {
        self.elements.get(element).is_some_and(|entry| entry.excepted_attributes.contains(&name))
    }

    pub(super) fn has_relationship(&self, kind: &str) -> bool {
        self.relationships.contains(&kind)
    }

    pub(super) fn has_path(&self, path: &str) -> bool {
        self.paths.iter().any(|start| path.starts_with(start))
    }
}
