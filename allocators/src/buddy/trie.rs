//! The set of free blocks of one order, stored inside those blocks.

use core::ptr::NonNull;

/// The start of a free block.
#[repr(C)]
struct Node {
    children: [Link; 2],
}

type Link = Option<NonNull<Node>>;

/// With one root, descents of unpredictable length make the heap a quarter slower. Sixteen gain
/// next to nothing over eight.
const ROOTS: usize = 8;

/// The smallest block that can be in a set.
pub(super) const NODE_SIZE: usize = size_of::<Node>();

/// A digital search tree. The way to a block is spelled by the bits of its *key*, lowest first, and
/// the block sits at the first place on that way that was vacant.
///
/// Two buddies have the same key, so one descent finds either the buddy or the place for the block.
/// Keys in the tree are distinct, so it is no deeper than a key is long, with no rebalancing. Only
/// free blocks are ever read: nothing that a live block holds can pass for one.
#[derive(Debug)]
pub(super) struct Trie {
    /// The lowest bits of a key choose among several roots, so most descents end at once.
    roots: [Link; ROOTS],
    /// Bit `n` is set if `roots[n]` holds a block.
    occupied: usize,
}

// SAFETY: the set is the only owner of its blocks, which are plain memory.
unsafe impl Send for Trie {}

impl Trie {
    pub(super) const EMPTY: Self = Self { roots: [None; ROOTS], occupied: 0 };

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.occupied == 0
    }

    /// Makes `block` the one block of a set that was empty.
    ///
    /// # Safety
    ///
    /// The caller gives up `block`, which is aligned for a node and large enough.
    #[inline]
    pub(super) unsafe fn start_with(&mut self, key: usize, block: NonNull<u8>) {
        debug_assert!(self.is_empty());
        // SAFETY: the caller's promise.
        self.roots[key % ROOTS] = unsafe { leaf(block) };
        self.occupied = 1 << (key % ROOTS);
    }

    /// Removes the block at `buddy` and answers `true`, or if there is none, inserts `block`.
    ///
    /// # Safety
    ///
    /// As for `start_with`, unless the answer is `true`.
    #[inline]
    pub(super) unsafe fn remove_or_insert(
        &mut self,
        key: usize,
        buddy: usize,
        block: NonNull<u8>,
    ) -> bool {
        let link = self.find(key, buddy);
        if link.is_none() {
            // SAFETY: the caller's promise.
            *link = unsafe { leaf(block) };
            self.occupied |= 1 << (key % ROOTS);
            return false;
        }
        unlink(link);
        self.note_removal(key % ROOTS);
        true
    }

    /// Removes the block at `address`, if it is there.
    pub(super) fn remove(&mut self, key: usize, address: usize) {
        unlink(self.find(key, address));
        self.note_removal(key % ROOTS);
    }

    /// Removes whichever block is cheapest to remove.
    #[inline]
    pub(super) fn pop(&mut self) -> Option<NonNull<u8>> {
        let root = self.occupied.trailing_zeros() as usize % ROOTS;
        let node = self.roots[root]?;
        if is_leaf(node) {
            self.roots[root] = None;
            self.occupied &= self.occupied - 1;
            return Some(node.cast());
        }
        take_leaf(&mut self.roots[root]).map(NonNull::cast)
    }

    pub(super) fn contains(&self, mut key: usize, address: usize) -> bool {
        let mut link = &self.roots[key % ROOTS];
        key /= ROOTS;
        while let Some(node) = link.filter(|node| node.addr().get() != address) {
            // SAFETY: the set owns every node that it links to.
            link = unsafe { &node.as_ref().children[key & 1] };
            key >>= 1;
        }
        link.is_some()
    }

    /// Whether the mask agrees with the roots.
    pub(super) fn mask_is_right(&self) -> bool {
        (0..ROOTS).all(|root| self.roots[root].is_some() == (self.occupied & (1 << root) != 0))
    }

    /// Visits the address of every block.
    pub(super) fn walk(&self, visit: &mut dyn FnMut(usize)) {
        self.roots.iter().for_each(|&root| walk_from(root, visit));
    }

    #[inline]
    fn note_removal(&mut self, root: usize) {
        self.occupied &= !(usize::from(self.roots[root].is_none()) << root);
    }

    /// The link that holds the block at `address`, or else the vacant one where its way ends.
    #[inline]
    fn find(&mut self, mut key: usize, address: usize) -> &mut Link {
        let mut link = &mut self.roots[key % ROOTS];
        key /= ROOTS;
        while let Some(mut node) = link.filter(|node| node.addr().get() != address) {
            // SAFETY: the set owns every node that it links to.
            link = unsafe { &mut node.as_mut().children[key & 1] };
            key >>= 1;
        }
        link
    }
}

/// Writes a node with no children.
///
/// # Safety
///
/// `block` is valid for writing a node.
#[inline]
unsafe fn leaf(block: NonNull<u8>) -> Link {
    let node = block.cast();
    // SAFETY: the caller's promise.
    unsafe { node.write(Node { children: [None; 2] }) };
    Some(node)
}

/// Whether a node of a set has no children.
#[inline]
fn is_leaf(node: NonNull<Node>) -> bool {
    // SAFETY: the set owns every node that it links to.
    let [left, right] = unsafe { node.as_ref().children };
    left.is_none() & right.is_none()
}

/// Detaches a leaf at or below `link`, a link of a set.
#[inline]
fn take_leaf(mut link: &mut Link) -> Link {
    loop {
        // SAFETY: the set owns every node that it links to.
        let children = unsafe { &mut (*link)?.as_mut().children };
        let side = usize::from(children[0].is_none());
        if children[side].is_none() {
            return link.take();
        }
        link = &mut children[side];
    }
}

/// Removes the node in `link`, a link of a set. Any leaf below it shares the way there, and so can
/// take its place.
#[inline]
fn unlink(link: &mut Link) {
    let Some(node) = *link else { return };
    if is_leaf(node) {
        *link = None;
    } else if let Some(leaf) = take_leaf(link) {
        // SAFETY: the set owns both nodes, and they differ because only one is a leaf.
        unsafe { leaf.write(node.read()) };
        *link = Some(leaf);
    }
}

fn walk_from(link: Link, visit: &mut dyn FnMut(usize)) {
    if let Some(node) = link {
        visit(node.addr().get());
        // SAFETY: the set owns every node that it links to.
        for child in unsafe { node.as_ref().children } {
            walk_from(child, visit);
        }
    }
}
