//! Adaptive Huffman coding: both sides grow the same tree, so no table is sent.
//!
//! This is the method of Faller, Gallager and Knuth. Nodes are kept heaviest first with
//! siblings side by side, which makes the tree a Huffman tree. Before a node gains weight
//! it changes places with the first node of equal weight, and the order holds. A new byte
//! is sent in full after an escape code. The escape weighs 1, not 0, so a parent always
//! outweighs its children and never changes places with one.

use super::{Coder, Shown, Sink, read_tokens};
use crate::codec::Error;
use crate::codec::bits::BitReader;

pub(crate) struct AdaptiveHuffman;

const ESCAPE: u16 = 256;
const ROOT: usize = 0;

/// Room for 257 leaves and the branches above them.
const NODES: usize = 2 * 257 - 1;

#[derive(Clone, Copy)]
enum Node {
    Leaf(u16),
    /// The place of the child for a 0, which is odd. The child for a 1 follows it.
    Branch(u16),
}

/// Each array but `leaves` is indexed by a node's place in the order.
struct Tree {
    nodes: [Node; NODES],
    weights: [u32; NODES],
    parents: [u16; NODES],
    leaves: [Option<u16>; 257],
    len: usize,
}

impl Tree {
    fn new() -> Self {
        let mut tree = Self {
            nodes: [Node::Leaf(ESCAPE); NODES],
            weights: [0; NODES],
            parents: [0; NODES],
            leaves: [None; 257],
            len: 1,
        };
        tree.put(ROOT, Node::Leaf(ESCAPE));
        tree.weights[ROOT] = 1;
        tree
    }

    #[inline(always)]
    fn put(&mut self, place: usize, node: Node) {
        self.nodes[place] = node;
        match node {
            Node::Leaf(symbol) => self.leaves[usize::from(symbol)] = Some(place as u16),
            Node::Branch(child) => self.parents[child.into()..][..2].fill(place as u16),
        }
    }

    /// Splits the lightest leaf to make one for `byte`, and returns its place.
    fn add(&mut self, byte: u8) -> usize {
        let (lightest, moved, new) = (self.len - 1, self.len, self.len + 1);
        self.put(moved, self.nodes[lightest]);
        self.weights[moved] = self.weights[lightest];
        self.put(new, Node::Leaf(byte.into()));
        self.put(lightest, Node::Branch(moved as u16));
        self.len += 2;
        new
    }

    /// Adds one to the weight of the leaf of `byte` and of each node above it, keeping the order.
    #[inline(always)]
    fn count(&mut self, byte: u8) {
        let mut place = self.leaves[usize::from(byte)].map_or_else(|| self.add(byte), usize::from);
        while place != ROOT {
            let weight = self.weights[place];
            if self.weights[place - 1] == weight {
                let first = self.weights[..place].partition_point(|&other| other > weight);
                let (ours, theirs) = (self.nodes[place], self.nodes[first]);
                self.put(first, ours);
                self.put(place, theirs);
                place = first;
            }
            self.weights[place] += 1;
            place = self.parents[place].into();
        }
        self.weights[ROOT] += 1;
    }

    /// Writes the path to `place`. Weights under 2^32 keep it well under 64 bits.
    #[inline(always)]
    fn write_path(&self, mut place: usize, sink: &mut Sink) {
        let (mut code, mut length) = (0u64, 0);
        while place != ROOT {
            code = code << 1 | u64::from(place.is_multiple_of(2));
            length += 1;
            place = self.parents[place].into();
        }
        sink.code(code as u32, length.min(32));
        if length > 32 {
            sink.code((code >> 32) as u32, length - 32);
        }
    }
}

impl Coder for AdaptiveHuffman {
    fn write(&self, input: &[u8], sink: &mut Sink) {
        let mut tree = Tree::new();
        for &byte in input {
            let known = tree.leaves[usize::from(byte)];
            let leaf = known.or(tree.leaves[usize::from(ESCAPE)]).expect("the escape has a leaf");
            tree.write_path(leaf.into(), sink);
            if known.is_none() {
                sink.field(byte.into(), 8);
            }
            sink.token(|| {
                format!("{}{}", Shown(&[byte]), if known.is_none() { " is new" } else { "" })
            });
            tree.count(byte);
        }
    }

    fn read(&self, source: &mut BitReader, len: usize) -> Result<Vec<u8>, Error> {
        let mut tree = Tree::new();
        read_tokens(source, len, |source, output| {
            source.refill();
            let mut place = ROOT;
            let byte = loop {
                match tree.nodes[place] {
                    Node::Branch(child) => place = usize::from(child) + source.take(1) as usize,
                    Node::Leaf(ESCAPE) => break source.read(8) as u8,
                    Node::Leaf(byte) => break byte as u8,
                }
            };
            tree.count(byte);
            output.push(byte);
            Ok(())
        })
    }
}
