//! The set of free blocks of one order, stored inside those blocks.

use core::ptr::NonNull;

/// The start of a free block.
#[repr(C)]
struct Node {
    children: [Link; 2],
}

type Link = Option<NonNull<Node>>;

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
    root: Link,
}

// SAFETY: the set is the only owner of its blocks, which are plain memory.
unsafe impl Send for Trie {}

impl Trie {
    pub(super) const EMPTY: Self = Self { root: None };

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.root.is_none()
    }

    /// Makes `block` the one block of a set that was empty.
    ///
    /// # Safety
    ///
    /// The caller gives up `block`, which is aligned for a node and large enough.
    #[inline]
    pub(super) unsafe fn start_with(&mut self, block: NonNull<u8>) {
        debug_assert!(self.is_empty());
        // SAFETY: the caller's promise.
        self.root = unsafe { leaf(block) };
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
        let found = link.is_some();
        if found {
            unlink(link);
        } else {
            // SAFETY: the caller's promise.
            *link = unsafe { leaf(block) };
        }
        found
    }

    /// Removes the block at `address`, if it is there.
    pub(super) fn remove(&mut self, key: usize, address: usize) {
        unlink(self.find(key, address));
    }

    /// Removes whichever block is cheapest to remove.
    #[inline]
    pub(super) fn pop(&mut self) -> Option<NonNull<u8>> {
        take_leaf(&mut self.root).map(NonNull::cast)
    }

    pub(super) fn contains(&self, mut key: usize, address: usize) -> bool {
        let mut link = &self.root;
        while let Some(node) = link.filter(|node| node.addr().get() != address) {
            // SAFETY: the set owns every node that it links to.
            link = unsafe { &node.as_ref().children[key & 1] };
            key >>= 1;
        }
        link.is_some()
    }

    /// Visits the address of every block.
    pub(super) fn walk(&self, visit: &mut dyn FnMut(usize)) {
        walk_from(self.root, visit);
    }

    /// The link that holds the block at `address`, or else the vacant one where its way ends.
    #[inline]
    fn find(&mut self, mut key: usize, address: usize) -> &mut Link {
        let mut link = &mut self.root;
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
    let leaf = take_leaf(link);
    if let (Some(node), Some(leaf)) = (*link, leaf) {
        // SAFETY: the set owns both nodes, and they differ because `link` is still occupied.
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
