//! Stands for the key in a build without the feature `encryption`. There never is one.

use std::io::{self, Write};

use super::chunks::Envelope;
use crate::error::{Error, Result};
use crate::object::ObjectId;
use crate::remote::password::Secret;

pub(in crate::remote) enum Key {}

impl Key {
    pub(super) fn check_supported() -> Result<()> {
        Key::generate().map(drop)
    }

    pub(super) fn generate() -> Result<Key> {
        let hint = "install one with the feature `encryption`, which is a default";
        Err(Error::refused("this build has no support for encrypted buckets", hint))
    }

    pub(super) fn unwrap(_: &[u8], _: &Secret) -> Option<Key> {
        None
    }

    pub(super) fn wrap(&self, _: &Secret) -> io::Result<Vec<u8>> {
        match *self {}
    }

    pub(super) fn fingerprint(&self) -> ObjectId {
        match *self {}
    }

    pub(super) fn fits(&self, _: &Envelope) -> bool {
        match *self {}
    }

    pub(super) fn derive(&self, _: &str) -> ObjectId {
        match *self {}
    }

    pub(super) fn seal(&self, _: &[u8], _: &mut dyn Write) -> io::Result<()> {
        match *self {}
    }

    pub(super) fn open(&self, _: &[u8]) -> Option<Vec<u8>> {
        match *self {}
    }

    pub(super) fn open_chunks(&self, _: &Envelope, _: u64, _: &[u8]) -> Option<Vec<u8>> {
        match *self {}
    }
}
