//! Visits what a container holds, by name and plain content. Nothing is analysed or written.

use super::kind::StreamKind;
use super::parts::{Part, Parts, Role, Sums};
use super::space::{Bytes, Outcome, Space};
use super::stream::Allowance;
use super::{MAX_NESTING, MEMBERLESS, Transform, suited};

/// One thing inside a container.
pub(crate) struct Member<'m> {
    /// Its name in each container around it, outermost first. Wrappers such as gzip may give an
    /// empty name. Names are the container's own bytes, and are not safe as paths.
    pub names: &'m [Vec<u8>],
    pub content: &'m [u8],
    /// The stream that `content` was decoded from, and its kind.
    pub stream: Option<(&'static StreamKind, &'m [u8])>,
    /// The format of `content`, if it is a container itself and within the limit of nesting.
    pub format: Option<&'static str>,
}

impl Member<'_> {
    /// The names that are not empty, joined by slashes.
    pub(crate) fn path(&self) -> Vec<u8> {
        bstr::join("/", self.names.iter().filter(|name| !name.is_empty()))
    }
}

/// Calls `visit` for each member of `file`, in order. If that returns true for a member that has
/// a format, the members inside it come next. Fails with `TooLarge` past the limits of opening.
pub(crate) fn members(
    file: &[u8],
    space: &dyn Space,
    visit: &mut dyn FnMut(&Member<'_>) -> Outcome<bool>,
) -> Outcome<()> {
    members_within(file, (space, Allowance::new()), visit)
}

/// As [`members`], with other limits.
pub(super) fn members_within(
    file: &[u8],
    (space, allowance): (&dyn Space, Allowance),
    visit: &mut dyn FnMut(&Member<'_>) -> Outcome<bool>,
) -> Outcome<()> {
    let mut walk = Walk { space, visit, allowance, names: Vec::new() };
    let Some(transform) = container(file, Role::File) else { return Ok(()) };
    (transform.split)(file, Role::File, &mut walk).map(drop)
}

/// The name of the format of a file that has members.
pub(crate) fn container_format(bytes: &[u8]) -> Option<&'static str> {
    container(bytes, Role::File).map(|transform| transform.name)
}

/// The transform that finds the members of some bytes. Not every transform has members.
fn container(bytes: &[u8], role: Role) -> Option<&'static Transform> {
    suited(bytes, role).next().filter(|transform| !MEMBERLESS.contains(&transform.tag))
}

/// Receives the parts that a transform splits off, and shows each to `visit` without keeping it.
struct Walk<'w> {
    space: &'w dyn Space,
    visit: &'w mut dyn FnMut(&Member<'_>) -> Outcome<bool>,
    allowance: Allowance,
    names: Vec<Vec<u8>>,
}

impl Walk<'_> {
    fn member(
        &mut self,
        name: &[u8],
        role: Role,
        content: &[u8],
        stream: Option<(&'static StreamKind, &[u8])>,
    ) -> Outcome<()> {
        self.allowance.count_part()?;
        if role == Role::Filler {
            return Ok(());
        }
        self.names.push(name.to_vec());
        let inner = container(content, role).filter(|_| self.names.len() < MAX_NESTING);
        let format = inner.map(|transform| transform.name);
        if (self.visit)(&Member { names: &self.names, content, stream, format })?
            && let Some(inner) = inner
        {
            (inner.split)(content, role, self)?;
        }
        self.names.pop();
        Ok(())
    }
}

impl<'a> Parts<'a> for Walk<'_> {
    fn add(&mut self, name: &[u8], role: Role, bytes: Bytes<'a>) -> Outcome<()> {
        self.member(name, role, &bytes, None)
    }

    fn add_stream(
        &mut self,
        kind: &'static StreamKind,
        name: &[u8],
        role: Role,
        input: &'a [u8],
    ) -> Outcome<Option<Part<'a>>> {
        let Some((len, plain)) = self.decode(kind, input)? else { return Ok(None) };
        let stream = &input[..len];
        self.member(name, role, &plain, Some((kind, stream)))?;
        Ok(Some(Part { bytes: stream.into(), inflated: Some(Sums::of(&plain)) }))
    }

    fn limits(&mut self) -> (&mut Allowance, &dyn Space) {
        (&mut self.allowance, self.space)
    }

    fn space(&self) -> &dyn Space {
        self.space
    }
}
