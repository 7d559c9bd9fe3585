//! The trees that deltas form under their whole objects.

use super::Choice;
use crate::packer::inventory::Number;
use crate::sort;

/// A plan's objects in depth-first order, the smaller branches of each first.
pub(in crate::packer) struct Forest {
    /// Each object after its base, and followed at once by all that depend on it.
    pub order: Vec<Number>,
    /// Each object's place in `order`.
    place: Vec<u32>,
    /// The objects in each one's tree, itself included.
    size: Vec<u32>,
}

impl Forest {
    pub(in crate::packer) fn new(plan: &[Choice]) -> Forest {
        let count = plan.len();
        let mut waiting = vec![0u32; count];
        plan.iter().filter_map(|choice| choice.base).for_each(|base| waiting[base as usize] += 1);
        let mut leaves_first: Vec<usize> = (0..count).filter(|&at| waiting[at] == 0).collect();
        let mut size = vec![1; count];
        for next in 0..count {
            let at = *leaves_first.get(next).expect("a plan has no cycle");
            if let Some(base) = plan[at].base.map(|base| base as usize) {
                size[base] += size[at];
                waiting[base] -= 1;
                leaves_first.extend((waiting[base] == 0).then_some(base));
            }
        }
        // Each branch takes the last free stretch of its base's range, the largest branch first.
        let mut largest_first = leaves_first;
        sort::by_key(&mut largest_first, |&at| (!size[at], !at));
        let (mut place, mut free_end, mut next_root) = (vec![0; count], waiting, 0);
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
