//! The address of a view, `/TOKEN/VIEW/NAME?SETTING=VALUE`, read from a request or written in a link.

use horrorshow::{RenderOnce, TemplateBuffer};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

/// The bytes of a name that are encoded. A slash is not, so that an address reads like a path.
pub const ENCODED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');

#[derive(Clone, Debug, PartialEq)]
pub struct Address {
    token: String,
    /// Such as `history`. The front page has the empty one.
    pub view: String,
    /// The recorded name of a file or folder, which is empty for the top.
    pub name: Vec<u8>,
    pub settings: Vec<(String, String)>,
}

impl Address {
    pub fn parse(path: &str, query: &str) -> Address {
        let mut parts = path.splitn(4, '/').skip(1);
        let [token, view, name] = [(); 3].map(|()| parts.next().unwrap_or_default());
        Address {
            token: token.to_owned(),
            view: view.to_owned(),
            name: percent_decode_str(name.trim_end_matches('/')).collect(),
            settings: form_urlencoded::parse(query.as_bytes()).into_owned().collect(),
        }
    }

    /// Another view of the same site, with no settings.
    pub fn to(&self, view: &str, name: &[u8]) -> Address {
        Address {
            token: self.token.clone(),
            view: view.to_owned(),
            name: name.to_vec(),
            settings: Vec::new(),
        }
    }

    /// A setting's value. A form sends an empty one for a field that was left blank.
    pub fn get(&self, setting: &str) -> Option<&str> {
        self.all(setting).find(|value| !value.is_empty())
    }

    pub fn all(&self, setting: &str) -> impl Iterator<Item = &str> {
        self.settings.iter().filter(move |(name, _)| name == setting).map(|(_, value)| &**value)
    }

    /// With one more value for a setting.
    pub fn and(mut self, setting: &str, value: impl ToString) -> Address {
        self.settings.push((setting.to_owned(), value.to_string()));
        self
    }

    pub fn without(&self, settings: &[&str]) -> Address {
        let mut address = self.clone();
        address.settings.retain(|(name, _)| !settings.contains(&&**name));
        address
    }

    /// With another value for a setting, and on the first page unless that is the setting.
    pub fn with(&self, setting: &str, value: impl ToString) -> Address {
        self.without(&[setting, "page"]).and(setting, value)
    }

    /// The number of the page, from 0.
    pub fn page(&self) -> usize {
        self.get("page").and_then(|it| it.parse::<u32>().ok()).unwrap_or(1).saturating_sub(1)
            as usize
    }
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "/{}/", self.token)?;
        if !self.view.is_empty() {
            write!(f, "{}/{}", self.view, percent_encode(&self.name, ENCODED))?;
        }
        if !self.settings.is_empty() {
            let mut query = form_urlencoded::Serializer::new(String::new());
            write!(f, "?{}", query.extend_pairs(&self.settings).finish())?;
        }
        Ok(())
    }
}

impl RenderOnce for Address {
    fn render_once(self, buffer: &mut TemplateBuffer<'_>) {
        buffer.write_str(&self.to_string());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_of_a_name_comes_back_from_its_address() {
        let name = Vec::from_iter(1..=255);
        let address = Address::parse("/t/", "").to("view", &name).and("is", "a&b=c #+%ü");
        let written = address.to_string();
        let (path, query) = written.split_once('?').unwrap();
        assert_eq!(Address::parse(path, query), address);
    }
}
