//! Records a snapshot: writes its trees and its commit, and moves the branch.

use super::{Edits, History, Node, RefWriter};
use crate::error::Result;
use crate::object::commit::Commit;
use crate::object::{Kind, ObjectId};
use crate::odb::Batch;

impl History<'_> {
    /// Records the newest snapshot with `edits` applied, dated `time` or else now.
    /// Gives `None` if they change nothing.
    pub(crate) fn record(
        &self,
        edits: &Edits,
        message: &str,
        time: Option<i64>,
        sync: bool,
    ) -> Result<Option<ObjectId>> {
        let message = format!("{}\n", message.trim_end());
        let writer = RefWriter::new(self.refs.repository()?, sync)?;
        // This repeats only if Git moves the branch meanwhile.
        loop {
            let (branch, tip) = self.refs.follow(b"HEAD")?;
            let old = tip.map(|tip| self.commit(tip)).transpose()?.map(|tip| Node::tree(tip.tree));
            let batch = Batch::new(self.odb, 0, sync);
            let new = edits.apply(self, old, &batch)?;
            if Some(new) == old {
                return writer.settle(&branch).map(|()| None);
            }
            let commit = Commit {
                tree: new.id,
                parents: Vec::from_iter(tip),
                time: time.unwrap_or_else(|| jiff::Timestamp::now().as_second()),
                message: message.clone().into(),
            };
            let id = batch.put(Kind::Commit, &commit.to_bytes())?;
            batch.commit()?;
            if writer.update(&branch, tip, id)? {
                return Ok(Some(id));
            }
        }
    }
}
