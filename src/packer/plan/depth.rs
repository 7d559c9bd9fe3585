//! Brings every chain within the depth limit at the least cost.
//!
//! A long chain is given a spine, like the upper level of a skip list: each
//! spine object is a delta against the one before it on the spine, and the
//! versions between hang from it as a side run. A skip pays again for the
//! changes that it passes over, except the last, so the spine should step on
//! the large changes and skip the small ones. Dynamic programming over
//! (object, depth) finds where.

use super::{Choice, Forest};
use crate::codec::cpu::with_best_instructions;
use crate::packer::inventory::{Item, Number};

/// What any delta costs in a pack, whatever it holds.
const OVERHEAD: f32 = 16.0;

/// The guess for a whole object is raised by this, since a long skip often costs less than its guess.
const RESTART_CAUTION: f32 = 2.0;

/// The greatest limit that is planned exactly. The work grows with its square.
const EXACT_LIMIT: usize = 100;

/// The costs of one object in a path of objects, each of which is a delta against the one before.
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

/// How the cost of a skip is guessed. Changes overlap and compress together, so it lies between
/// their sum and the root of the sum of their squares.
#[derive(Clone, Copy)]
pub(super) struct Guess {
    /// How far it lies towards the sum: far for text that grows, little for values that come back.
    pub sum_share: f32,
    /// Multiplies what the skip adds to the last change.
    pub scale: f32,
    /// Bytes that are added to that.
    pub toll: f32,
}

impl Guess {
    pub(super) const USUAL: Guess = Guess { sum_share: 0.1, scale: 1.0, toll: 0.0 };

    /// What it costs more to reach `link` over the `skipped` changes than from the link before.
    #[inline(always)]
    fn extra(self, skipped: Skipped, link: &Costs) -> f32 {
        let cost = skipped.squares.sqrt() * (1.0 - self.sum_share) + skipped.sum * self.sum_share;
        (cost.min(link.whole).max(link.change) - link.change) * self.scale + self.toll
    }
}

/// The changes that a skip passes over, with the last.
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

/// What skips cost.
pub(super) struct SkipCosts {
    /// The bytes of those that have been tried, by base and object.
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

/// A link's new base: an earlier link, or none to store it whole.
type Rehang = (usize, Option<usize>);

/// Changes bases until no chain is longer than `limit`. A changed choice loses its stream.
pub(in crate::packer) fn limit(plan: &mut [Choice], items: &[Item], limit: usize) {
    limit_by(plan, items, limit, &SkipCosts::default());
}

/// As [`limit`], going by what `skips` says they cost.
pub(super) fn limit_by(plan: &mut [Choice], items: &[Item], limit: usize, skips: &SkipCosts) {
    let forest = Forest::new(plan);
    let shape = Shape::new(plan, &forest);
    let mut depth = vec![0; plan.len()];
    let mut bytes_per_byte = 1.0;
    for &head in &forest.order {
        let (at, base) = (head as usize, plan[head as usize].base);
        if base.is_none() && items[at].anchor_depth.is_none() {
            bytes_per_byte = plan[at].cost() as f32 / items[at].size.max(1) as f32;
        } else if base.is_none() {
            bytes_per_byte = 0.3;
        }
        if shape.continues[at] {
            continue;
        }
        let mut chain = std::iter::successors(base, |&base| plan[base as usize].base);
        let usable = chain.find(|&base| depth[base as usize] < limit);
        rehang(&mut plan[at], usable);
        let anchored = items[at].anchor_depth.map_or(0, usize::from);
        depth[at] = usable.map_or(anchored, |base| depth[base as usize] + 1);

        let path: Vec<Number> =
            std::iter::successors(Some(head), |&n| shape.tallest[n as usize]).collect();
        if depth[at] + shape.height[at] as usize > limit {
            let link = |&number: &Number| {
                let branches = shape.side_height[number as usize] as usize;
                Costs {
                    number,
                    change: (plan[number as usize].cost() as f32 - OVERHEAD).max(1.0),
                    whole: skips.known(None, number).unwrap_or(
                        items[number as usize].size as f32 * bytes_per_byte * RESTART_CAUTION,
                    ),
                    reserve: branches.min(limit / 3 + branches / 8).min(limit / 2),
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
    height: Vec<u32>,
    /// The height without the tallest branch.
    side_height: Vec<u32>,
    tallest: Vec<Option<Number>>,
    /// Whether an object is its base's tallest branch.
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
}

/// Plans a path whose first link is at `depth`. One spine holds about half the
/// square of the room, so a longer path is cut into sections whose heads form a
/// spine of their own.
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

/// The largest change in the last quarter up to `len`: the cheapest place to start a section.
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

#[inline(always)]
fn exact_spine(links: &[Costs], depth: usize, limit: usize, skips: &SkipCosts) -> Vec<Rehang> {
    let (count, width) = (links.len(), limit + 1);

    // For each link and depth: the least extra cost of having it on the spine there, and the
    // distance back to the spine link before. Depth 0 means whole; the last row is the path's end.
    let mut cost = vec![f32::INFINITY; (count + 1) * width];
    let mut back = vec![0u32; (count + 1) * width];
    let mut depth_before_whole = vec![0u8; count + 1];
    // For each depth, the cheapest depth of one link up to there.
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
            let Some(deepest) = limit.checked_sub(side_run) else { break };
            let here = &costs[..=deepest];
            let steps = &mut back[to * width..][..width];
            let cheapest = cheapest_up_to[deepest];
            let whole = here[cheapest]
                + links.get(to).map_or(0.0, |link| (link.whole - link.change).max(0.0));
            if whole < row[0] {
                (row[0], steps[0]) = (whole, step as u32);
                depth_before_whole[to] = cheapest as u8;
            }
            let Some(link) = links.get(to) else { break };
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
    let (mut changes, mut at, mut depth) = (Vec::new(), count, 0);
    while at > 0 {
        let before = at - back[at * width + depth] as usize;
        changes.extend((at < count).then_some((at, (depth > 0).then_some(before))));
        (at, depth) = (before, depth.checked_sub(1).unwrap_or(depth_before_whole[at].into()));
    }
    changes
}

/// A spine whose side runs are nearly as long as they may be.
fn even_spine(links: &[Costs], mut depth: usize, limit: usize) -> Vec<Rehang> {
    let (mut changes, mut at) = (Vec::new(), 0);
    while links.len() - 1 - at > limit - depth {
        let next = at + cut(&links[at..], limit - depth + 1);
        changes.push((next, (depth < limit).then_some(at)));
        (at, depth) = (next, if depth < limit { depth + 1 } else { 0 });
    }
    changes
}
