//! The sources that `export-test` pastes into a stand-alone test compile, and serve a request.

macro_rules! bindings {
    ($($name:ident)*) => {$(
        #[allow(clippy::missing_safety_doc, clippy::undocumented_unsafe_blocks)]
        mod $name {
            use std::alloc::Layout;

            include!(concat!("../src/published/bindings/", stringify!($name), ".rs.txt"));

            #[test]
            fn serves_a_request_from_its_region() {
                let mut memory = vec![0u64; 1024];
                let (region, layout) = (memory.as_mut_ptr_range(), Layout::new::<[u8; 100]>());
                // SAFETY: the region suits every contract and outlives the heap, and the block is
                // freed once.
                unsafe {
                    let mut heap = Heap::new(region.start.cast(), 8192).unwrap();
                    let block = heap.alloc(layout);
                    assert!(region.contains(&block.cast()));
                    heap.free(block, layout);
                }
            }
        }
    )*};
}

bindings!(buddy_system dlmalloc emballoc linked_list offset_allocator ranges rlsf talc);
