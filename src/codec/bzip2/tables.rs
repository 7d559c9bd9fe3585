//! The Huffman codes of a block, and how `bzip2` chooses them.
//!
//! The codes are not built by [`huffman`](crate::codec::huffman), because rebuilding a file needs
//! the very lengths that `bzip2` finds, with its own way of breaking ties.

use std::ops::RangeInclusive;

/// The symbols that share one choice of table.
pub(crate) const GROUP: usize = 50;
/// How many tables a block may have.
pub(crate) const TABLES: RangeInclusive<usize> = 2..=6;
pub(crate) const LONGEST_CODE: u8 = 20;
pub(crate) const MAX_SELECTORS: usize = (1 << 15) - 1;

/// The times that `bzip2` assigns the groups to tables, and fits the tables to their groups.
const ROUNDS: usize = 4;

/// The programs whose choice of tables can be repeated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Program {
    /// `bzip2` since 1.0.3, and whatever links its library.
    Bzip2,
    /// Apache's port. It allows longer codes, and takes the last of two equally good tables.
    Java,
}

/// One canonical Huffman code.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Table {
    /// The length from which the first one is written as a difference.
    pub start: u8,
    /// The length of each symbol's code, from 1 to [`LONGEST_CODE`].
    pub lengths: Vec<u8>,
}

impl Table {
    /// For each length: the first code that has it, and how many do.
    pub(super) fn ranges(&self) -> [(u32, u32); LONGEST_CODE as usize + 1] {
        let mut ranges = [(0, 0); LONGEST_CODE as usize + 1];
        self.lengths.iter().for_each(|&length| ranges[usize::from(length)].1 += 1);
        for length in 1..ranges.len() {
            ranges[length].0 = 2 * (ranges[length - 1].0 + ranges[length - 1].1);
        }
        ranges
    }

    /// Each symbol's code and its length.
    pub(super) fn codes(&self) -> impl Iterator<Item = (u32, u32)> {
        let mut ranges = self.ranges();
        self.lengths.iter().map(move |&length| {
            let next = &mut ranges[usize::from(length)].0;
            *next += 1;
            ((*next - 1) & ((1 << length) - 1), length.into())
        })
    }
}

#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Tables {
    pub tables: Vec<Table>,
    /// The number of the table for each group. Some programs write more than there are groups.
    pub selectors: Vec<u8>,
}

impl Tables {
    /// What a program chooses for `symbols`, which are below `count`.
    pub(crate) fn choose(symbols: &[u16], count: usize, program: Program) -> Tables {
        let mut tables = first_guess(symbols, count);
        let mut selectors = Vec::new();
        for _ in 0..ROUNDS {
            let (costs, mut uses) = (Costs::new(&tables), vec![vec![0; count]; tables.len()]);
            let choose = |group: &[u16]| {
                let costs = costs.of(group);
                let (numbers, cost) = (0..tables.len(), |&table: &usize| costs[table]);
                let best = match program {
                    Program::Bzip2 => numbers.min_by_key(cost).unwrap_or(0),
                    Program::Java => numbers.rev().min_by_key(cost).unwrap_or(0),
                };
                let uses = &mut uses[best][..];
                group.iter().for_each(|&symbol| uses[usize::from(symbol)] += 1);
                best as u8
            };
            selectors = symbols.chunks(GROUP).map(choose).collect();
            let fit = |uses: &Vec<u32>| {
                let lengths = code_lengths(uses, if program == Program::Java { 20 } else { 17 });
                Table { start: lengths[0], lengths }
            };
            tables = uses.iter().map(fit).collect();
        }
        Tables { tables, selectors }
    }
}

/// Tables that each favour one range of symbols, the ranges being about equally frequent.
fn first_guess(symbols: &[u16], count: usize) -> Vec<Table> {
    let wanted = 2 + [200, 600, 1200, 2400].iter().filter(|&&from| symbols.len() >= from).count();
    let mut uses = vec![0; count];
    symbols.iter().for_each(|&symbol| uses[usize::from(symbol)] += 1);
    let (mut tables, mut left, mut start) = (Vec::new(), symbols.len(), 0);
    for made in 0..wanted {
        let (share, mut taken, mut end) = (left / (wanted - made), 0, start);
        while taken < share && end < count {
            taken += uses[end];
            end += 1;
        }
        if end > start + 1 && made % 2 == 1 && made + 1 < wanted {
            end -= 1;
            taken -= uses[end];
        }
        let length = |symbol| if (start..end).contains(&symbol) { 0 } else { 15 };
        tables.push(Table { start: 0, lengths: (0..count).map(length).collect() });
        (left, start) = (left - taken, end);
    }
    tables.reverse();
    tables
}

/// For each symbol, its length in every table, in ten bits each. One sum then prices a group in all
/// the tables.
pub(crate) struct Costs([u64; 512]);

impl Costs {
    pub(crate) fn new(tables: &[Table]) -> Costs {
        let mut packed = [0; 512];
        for (number, table) in tables.iter().enumerate() {
            let slots = packed.iter_mut().zip(&table.lengths);
            slots.for_each(|(slot, &length)| *slot |= u64::from(length) << (10 * number));
        }
        Costs(packed)
    }

    /// The bits that a group takes in each table.
    pub(crate) fn of(&self, group: &[u16]) -> [u16; *TABLES.end()] {
        let sums: u64 = group.iter().map(|&symbol| self.0[usize::from(symbol) % 512]).sum();
        std::array::from_fn(|number| (sums >> (10 * number)) as u16 & 1023)
    }
}

/// A Huffman code in which every symbol counts as used. While it is too deep, the counts are halved.
fn code_lengths(uses: &[u32], longest: u8) -> Vec<u8> {
    let mut counts = Vec::from_iter(uses.iter().map(|&count| count.max(1)));
    loop {
        let (mut heap, mut parents) = (Heap::default(), vec![0; 2 * counts.len() - 1]);
        for (node, &count) in counts.iter().enumerate() {
            heap.push((count, 0), node);
        }
        for parent in counts.len()..parents.len() {
            let ((one, first), (other, second)) = (heap.pop(), heap.pop());
            (parents[first], parents[second]) = (parent, parent);
            heap.push((one.0 + other.0, 1 + one.1.max(other.1)), parent);
        }
        let mut depths = vec![0; parents.len()];
        (0..parents.len() - 1).rev().for_each(|node| depths[node] = depths[parents[node]] + 1);
        depths.truncate(counts.len());
        if depths.iter().all(|&depth| depth <= longest) {
            return depths;
        }
        counts.iter_mut().for_each(|count| *count = 1 + *count / 2);
    }
}

/// The count of a subtree, and then its height.
type Weight = (u32, u8);

/// A binary heap of nodes, the lightest on top. The order in which it yields equals is frozen.
#[derive(Default)]
struct Heap(Vec<(Weight, usize)>);

impl Heap {
    fn push(&mut self, weight: Weight, node: usize) {
        let mut at = self.0.len();
        self.0.push((weight, node));
        while at > 0 && weight < self.0[(at - 1) / 2].0 {
            self.0.swap(at, (at - 1) / 2);
            at = (at - 1) / 2;
        }
    }

    fn pop(&mut self) -> (Weight, usize) {
        let (top, heap, mut at) = (self.0.swap_remove(0), &mut self.0, 0);
        while let Some(&(left, _)) = heap.get(2 * at + 1) {
            let is_right = heap.get(2 * at + 2).is_some_and(|right| right.0 < left);
            let child = 2 * at + 1 + usize::from(is_right);
            if heap[at].0 < heap[child].0 {
                break;
            }
            heap.swap(at, child);
            at = child;
        }
        top
    }
}
