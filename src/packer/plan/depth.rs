//! Brings every chain within the depth limit at the least cost.
//!
//! A long chain is given a *spine*, like the upper level of a skip list. Each object on the spine
//! is a delta against the one before it on the spine, which is called a *skip*. The versions in
//! between keep their bases, and hang from the spine as *side runs*. With a limit of 3, a chain of
//! nine versions becomes:
//!
//! ```text
//! 1 - 2 - 3 - 4      1 is whole, so 4 is at depth 3
//! |
//! 5 - 6 - 7          5 is a delta against 1
//! |
//! 8 - 9              8 is a delta against 5
//! ```
//!
//! The skip from 1 to 5 has to store the changes of 2, 3 and 4 a second time, but those of 5 only
//! once. So the spine should land on the large changes and pass over the small ones. Dynamic
//! programming over pairs of an object and a depth finds the best places.

use super::{Choice, Forest};
use crate::codec::cpu::with_best_instructions;
use crate::packer::inventory::{Item, Number};

/// The bytes that any delta takes in a pack, even one that changes nothing.
const OVERHEAD: f32 = 16.0;

/// The guessed size of a whole object is multiplied by this. That favours a long skip over storing
/// the object whole, since such a skip often costs less than its guess.
const RESTART_CAUTION: f32 = 2.0;

/// The share of its size that an anchor is assumed to compress to, since it is not compressed here.
const ANCHOR_COMPRESSION: f32 = 0.3;

/// The greatest depth limit for which the best spine is searched. The work grows with the square of
/// the limit.
const EXACT_LIMIT: usize = 100;

/// One *link* of a path: an object that is a delta against the link before it.
#[derive(Clone, Copy)]
struct Costs {
    number: Number,
    /// What its delta costs beyond the overhead.
    change: f32,
    /// What it would cost whole.
    whole: f32,
    /// The depth to leave free for the branches that hang from it.
    reserve: usize,
}

/// How the cost of a skip is guessed from the changes that it passes over. Changes overlap and
/// compress together, so the cost lies between their sum and the root of the sum of their squares.
#[derive(Clone, Copy)]
pub(super) struct Guess {
    /// Where the cost lies between the two, from 0 for the root to 1 for the sum. It is high for
    /// text that grows, and low for values that come back.
    pub sum_share: f32,
    /// A factor on the skip's extra cost, which is what it takes beyond the target's own change.
    pub scale: f32,
    /// Bytes that are added to the extra cost of every skip.
    pub toll: f32,
}

impl Guess {
    pub(super) const USUAL: Guess = Guess { sum_share: 0.1, scale: 1.0, toll: 0.0 };

    /// How much more it costs to reach `link` by a skip over these changes than from the link just
    /// before it.
    #[inline(always)]
    fn extra(self, skipped: Skipped, link: &Costs) -> f32 {
        let cost = skipped.squares.sqrt() * (1.0 - self.sum_share) + skipped.sum * self.sum_share;
        (cost.min(link.whole).max(link.change) - link.change) * self.scale + self.toll
    }
}

/// The sum of the changes that a skip covers, its target's own included, and the sum of their
/// squares.
#[derive(Clone, Copy, Default)]
struct Skipped {
    sum: f32,
    squares: f32,
}

impl Skipped {
    #[inline(always)]
    fn and(self, link: &Costs) -> Skipped {
        Skipped { sum: self.sum + link.change, squares: self.squares + link.change * link.change }
    }
}

/// What is known and what is guessed about the costs of skips.
pub(super) struct SkipCosts {
    /// The bytes that each measured skip takes, by its base and its object. A base of `None` means
    /// stored whole.
    pub measured: foldhash::HashMap<(Option<Number>, Number), u64>,
    pub guess: Guess,
}

impl Default for SkipCosts {
    fn default() -> Self {
        SkipCosts { measured: Default::default(), guess: Guess::USUAL }
    }
}

impl SkipCosts {
    #[inline(always)]
    fn known(&self, base: Option<Number>, object: Number) -> Option<f32> {
        self.measured.get(&(base, object)).map(|&bytes| bytes as f32 - OVERHEAD)
    }
}

/// A change to a path: the index of a link, and the index of its new base, or `None` to store it
/// whole.
type Rehang = (usize, Option<usize>);

/// Changes bases until no chain is longer than `limit`. An object whose base changes loses its
/// stream, and must be compressed again.
pub(in crate::packer) fn limit(plan: &mut [Choice], items: &[Item], limit: usize) {
    limit_by(plan, items, limit, &SkipCosts::default());
}

/// As [`limit`], with the costs of skips taken from `skips`.
///
/// Each tree of deltas is cut into paths. They are planned from the root outwards, so the depth at
/// which a path starts is known when its turn comes.
pub(super) fn limit_by(plan: &mut [Choice], items: &[Item], limit: usize, skips: &SkipCosts) {
    let forest = Forest::new(plan);
    let shape = Shape::new(plan, &forest);
    let mut depth = vec![0; plan.len()];
    // How well the root of the current tree compresses, as a guide to its other versions.
    let mut compression = 1.0;
    for &head in &forest.order {
        let (at, base) = (head as usize, plan[head as usize].base);
        if base.is_none() && items[at].is_new() {
            compression = plan[at].cost() as f32 / items[at].size.max(1) as f32;
        } else if base.is_none() {
            compression = ANCHOR_COMPRESSION;
        }
        if shape.continues[at] {
            continue;
        }
        // If the path hangs from an object that is at the limit, it moves up to one that is not.
        let mut chain = std::iter::successors(base, |&base| plan[base as usize].base);
        let usable = chain.find(|&base| depth[base as usize] < limit);
        rehang(&mut plan[at], usable);
        let anchored = items[at].anchor_depth.map_or(0, usize::from);
        depth[at] = usable.map_or(anchored, |base| depth[base as usize] + 1);

        let path = shape.path_from(head);
        if depth[at] + shape.height[at] as usize > limit {
            let link = |&number: &Number| {
                let guess = items[number as usize].size as f32 * compression * RESTART_CAUTION;
                Costs {
                    number,
                    change: (plan[number as usize].cost() as f32 - OVERHEAD).max(1.0),
                    whole: skips.known(None, number).unwrap_or(guess),
                    reserve: shape.reserve(number, limit),
                }
            };
            let links: Vec<Costs> = path.iter().map(link).collect();
            for (link, base) in lay_out(&links, depth[at], limit, skips) {
                rehang(&mut plan[path[link] as usize], base.map(|base| path[base]));
            }
        }
        for &number in &path[1..] {
            depth[number as usize] =
                plan[number as usize].base.map_or(0, |base| depth[base as usize] + 1);
        }
    }
}

fn rehang(choice: &mut Choice, base: Option<Number>) {
    if choice.base != base {
        (choice.base, choice.stream) = (base, None);
    }
}

/// A forest cut into paths, each of which follows the tallest branch.
struct Shape {
    /// For each object, the length of the longest chain that is built on it.
    height: Vec<u32>,
    /// The height without the tallest branch.
    side_height: Vec<u32>,
    /// For each object, the child at which that longest chain starts.
    tallest: Vec<Option<Number>>,
    /// Whether an object is the tallest branch of its base, and so does not start a path.
    continues: Vec<bool>,
}

impl Shape {
    fn new(plan: &[Choice], forest: &Forest) -> Shape {
        let (mut height, mut side_height) = (vec![0u32; plan.len()], vec![0; plan.len()]);
        let mut tallest = vec![None; plan.len()];
        for &number in forest.order.iter().rev() {
            if let Some(base) = plan[number as usize].base.map(|base| base as usize) {
                let reach = height[number as usize] + 1;
                side_height[base] = side_height[base].max(reach.min(height[base]));
                if reach > height[base] {
                    (height[base], tallest[base]) = (reach, Some(number));
                }
            }
        }
        let mut continues = vec![false; plan.len()];
        tallest.iter().flatten().for_each(|&number| continues[number as usize] = true);
        Shape { height, side_height, tallest, continues }
    }

    /// The path that starts at `head` and always follows the tallest branch.
    fn path_from(&self, head: Number) -> Vec<Number> {
        std::iter::successors(Some(head), |&number| self.tallest[number as usize]).collect()
    }

    /// The depth to leave free below an object for its side branches. A short branch gets all that
    /// it needs. A long one gets at most half the limit, and then a spine of its own.
    fn reserve(&self, number: Number, limit: usize) -> usize {
        let branches = self.side_height[number as usize] as usize;
        branches.min(limit / 3 + branches / 8).min(limit / 2)
    }
}

/// Plans a path whose first link is at `depth`.
///
/// With `room` levels left below the limit, one spine and its side runs hold about `room² / 2`
/// links. A longer path is cut into sections, whose first links form a higher spine, and that holds
/// about `room³ / 10`. A path that is longer still is cut into parts of that size, each planned in
/// this way.
fn lay_out(links: &[Costs], mut depth: usize, limit: usize, skips: &SkipCosts) -> Vec<Rehang> {
    let (mut changes, mut start) = (Vec::new(), 0);
    loop {
        let (rest, room) = (&links[start..], limit.saturating_sub(depth));
        let (two_levels, three_levels) = (room * room * 12 / 25, room * room * room / 10);
        let last = rest.len() <= two_levels || room < 8;
        let (len, found) = if last {
            (rest.len(), spine(rest, depth, limit, skips))
        } else if rest.len() <= three_levels {
            let len = cut(rest, rest.len() / rest.len().div_ceil(two_levels));
            (len, spine(&rest[..len], depth, limit, skips))
        } else {
            let len = cut(rest, three_levels * 3 / 4);
            (len, lay_out(&rest[..len], depth, limit, skips))
        };
        changes
            .extend(found.into_iter().map(|(link, base)| (start + link, base.map(|b| start + b))));
        if last {
            return changes;
        }
        let skipped = rest[1..=len].iter().fold(Skipped::default(), Skipped::and);
        let restart = room <= limit / 2 || rest[len].whole < skipped.squares.sqrt() / 4.0;
        changes.push((start + len, (!restart).then_some(start)));
        (start, depth) = (start + len, if restart { 0 } else { depth + 1 });
    }
}

/// The best place to end a section of about `len` links: at the largest change in its last quarter,
/// since a skip that lands there stores that change only once.
fn cut(links: &[Costs], len: usize) -> usize {
    let near = (len - len / 4).max(1)..=len;
    near.max_by(|&a, &b| links[a].change.total_cmp(&links[b].change)).unwrap_or(len)
}

/// The cheapest spine for a path whose first link is at `depth`.
fn spine(links: &[Costs], depth: usize, limit: usize, skips: &SkipCosts) -> Vec<Rehang> {
    if limit > EXACT_LIMIT {
        return even_spine(links, depth, limit);
    }
    with_best_instructions(
        #[inline(always)]
        || exact_spine(links, depth, limit, skips),
    )
}

/// Finds the cheapest spine by dynamic programming. Each link in turn is taken as a spine link, at
/// every depth, and offers itself as the base of each later link that its side run can reach.
#[inline(always)]
fn exact_spine(links: &[Costs], depth: usize, limit: usize, skips: &SkipCosts) -> Vec<Rehang> {
    let (count, width) = (links.len(), limit + 1);

    // Tables with a row for each link and a column for each depth: the least extra cost of having
    // that link on the spine at that depth, and the distance back to the spine link before it.
    // Depth 0 means stored whole. One more row stands for the end of the path.
    let mut cost = vec![f32::INFINITY; (count + 1) * width];
    let mut back = vec![0u32; (count + 1) * width];
    let mut depth_before_whole = vec![0u8; count + 1];
    // For the link `from`: at index `d`, the cheapest of its depths up to `d`.
    let mut cheapest_up_to = vec![0; width];
    cost[depth.min(limit)] = 0.0;
    for from in 0..count {
        let (done, later) = cost.split_at_mut((from + 1) * width);
        let (costs, mut cheapest) = (&done[from * width..], 0);
        for depth in 0..width {
            cheapest = if costs[depth] < costs[cheapest] { depth } else { cheapest };
            cheapest_up_to[depth] = cheapest;
        }
        let (mut side_run, mut skipped) = (0, Skipped::default());
        for (step, row) in (1..=width).zip(later.chunks_mut(width)) {
            let to = from + step;
            // The side run between the two links must fit below `from`, which limits how deep that
            // is.
            let Some(deepest) = limit.checked_sub(side_run) else { break };
            let here = &costs[..=deepest];
            let steps = &mut back[to * width..][..width];
            let cheapest = cheapest_up_to[deepest];
            // Either `to` is stored whole, which ends this spine and starts another at depth 0 ...
            let whole = here[cheapest]
                + links.get(to).map_or(0.0, |link| (link.whole - link.change).max(0.0));
            if whole < row[0] {
                (row[0], steps[0]) = (whole, step as u32);
                depth_before_whole[to] = cheapest as u8;
            }
            let Some(link) = links.get(to) else { break };
            // ... or it is a delta against `from`, one level deeper.
            skipped = skipped.and(link);
            let extra = if step == 1 {
                0.0
            } else {
                let known = skips.known(Some(links[from].number), link.number);
                known.map_or_else(|| skips.guess.extra(skipped, link), |cost| cost - link.change)
            };
            let deeper = row[1..=limit - link.reserve].iter_mut().zip(&mut steps[1..]);
            for ((best, best_step), before) in deeper.zip(here) {
                let better = before + extra < *best;
                *best = if better { before + extra } else { *best };
                *best_step = if better { step as u32 } else { *best_step };
            }
            side_run = side_run.max(step + link.reserve);
        }
    }
    // Follow the best choices back from the end of the path.
    let (mut changes, mut at, mut depth) = (Vec::new(), count, 0);
    while at > 0 {
        let before = at - back[at * width + depth] as usize;
        changes.extend((at < count).then_some((at, (depth > 0).then_some(before))));
        (at, depth) = (before, depth.checked_sub(1).unwrap_or(depth_before_whole[at].into()));
    }
    changes
}

/// A quick spine for a high limit, with side runs that are nearly as long as the limit allows.
fn even_spine(links: &[Costs], mut depth: usize, limit: usize) -> Vec<Rehang> {
    let (mut changes, mut at) = (Vec::new(), 0);
    while links.len() - 1 - at > limit - depth {
        let next = at + cut(&links[at..], limit - depth + 1);
        changes.push((next, (depth < limit).then_some(at)));
        (at, depth) = (next, if depth < limit { depth + 1 } else { 0 });
    }
    changes
}
