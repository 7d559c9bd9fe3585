//! The trees that a plan forms: each whole object is a root, and each delta is a child of its base.

use super::Choice;
use crate::packer::inventory::Number;
use crate::sort;

/// A plan's objects in depth-first order, the smaller branches of each first.
pub(in crate::packer) struct Forest {
    /// The objects in depth-first order: each comes after its base, and is directly followed by all
    /// that are built on it.
    pub order: Vec<Number>,
    /// Each object's place in `order`.
    place: Vec<u32>,
    /// The objects in each one's tree, itself included.
    size: Vec<u32>,
}

impl Forest {
    pub(in crate::packer) fn new(plan: &[Choice]) -> Forest {
        let count = plan.len();
        let size = tree_sizes(plan);
        // A tree takes a range of places, with its root first. Its branches fill that range from
        // the end, the largest branch first. `free_end` is where the unfilled part of a range ends.
        let mut largest_first = Vec::from_iter(0..count);
        sort::by_key(&mut largest_first, |&at| (!size[at], !at));
        let (mut place, mut free_end, mut next_root) = (vec![0; count], vec![0; count], 0);
        for at in (0..count).filter(|&at| plan[at].base.is_none()) {
            place[at] = next_root;
            next_root += size[at];
        }
        let mut order = vec![0; count];
        for at in largest_first {
            if let Some(base) = plan[at].base {
                free_end[base as usize] -= size[at];
                place[at] = free_end[base as usize];
            }
            free_end[at] = place[at] + size[at];
            order[place[at] as usize] = at as Number;
        }
        Forest { order, place, size }
    }

    /// Whether `object` is `ancestor` or is built on it.
    pub(super) fn descends(&self, object: Number, ancestor: Number) -> bool {
        let (object, ancestor) = (object as usize, ancestor as usize);
        self.place[object].wrapping_sub(self.place[ancestor]) < self.size[ancestor]
    }
}

/// For each object, how many objects are built on it, plus one for itself.
fn tree_sizes(plan: &[Choice]) -> Vec<u32> {
    // An object's size is known once none of its children is still waiting to be added to it.
    let mut waiting = vec![0u32; plan.len()];
    plan.iter().filter_map(|choice| choice.base).for_each(|base| waiting[base as usize] += 1);
    let mut known: Vec<usize> = (0..plan.len()).filter(|&at| waiting[at] == 0).collect();
    let mut size = vec![1; plan.len()];
    for next in 0..plan.len() {
        let at = *known.get(next).expect("a plan has no cycle");
        if let Some(base) = plan[at].base.map(|base| base as usize) {
            size[base] += size[at];
            waiting[base] -= 1;
            known.extend((waiting[base] == 0).then_some(base));
        }
    }
    size
}
