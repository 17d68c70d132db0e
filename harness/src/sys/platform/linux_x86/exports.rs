//! Lets libraries find the hooks.
//!
//! A program exports symbols only if its linker is told to, which a crate cannot do for its users. So
//! this loads a library, made in memory, that holds nothing but the hooks' names and addresses.

use std::io::Write;
use std::os::fd::IntoRawFd;

use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_NOW};

use super::hooks::{ADDRESSES, COVERAGE_HOOKS};
use crate::sys::platform::linux::unnamed_file;

const WORD: usize = size_of::<usize>();
const IS_64: bool = WORD == 8;
const HEADER: usize = 40 + 3 * WORD;
const PROGRAM_HEADER: usize = 8 + 6 * WORD;
const SYMBOL: usize = 8 + 2 * WORD;

// Where the tables lie in the file. Each has room to spare.
const DYNAMIC: usize = 512;
const HASH: usize = 768;
const THREAD_LOCALS: usize = 1280;
const SYMBOLS: usize = 1536;
const NAMES: usize = 4096;
const END: usize = 8192;

/// Under `-fsanitize=fuzzer-no-link`, code keeps its deepest stack in this thread-local word. As
/// that starts at 0 here, it is never written.
const LOWEST_STACK: &str = "__sancov_lowest_stack";

struct Image(Vec<u8>);

impl Image {
    fn put(&mut self, bytes: usize, values: &[usize]) -> &mut Self {
        for value in values {
            self.0.extend(&value.to_le_bytes()[..bytes]);
        }
        self
    }

    fn skip_to(&mut self, offset: usize) -> &mut Self {
        assert!(self.0.len() <= offset);
        self.0.resize(offset, 0);
        self
    }

    fn segment(&mut self, kind: u32, start: usize, length: usize, align: usize) {
        let flags = [(libc::PF_R | libc::PF_W) as usize];
        let (early, late): (&[usize], &[usize]) = if IS_64 { (&flags, &[]) } else { (&[], &flags) };
        self.put(4, &[kind as usize]).put(4, early);
        self.put(WORD, &[start, start, start, length, length]).put(4, late).put(WORD, &[align]);
    }

    fn symbol(&mut self, name: usize, kind: usize, section: usize, value: usize) {
        let place = [value, 0];
        let (early, late): (&[usize], &[usize]) = if IS_64 { (&[], &place) } else { (&place, &[]) };
        self.put(4, &[name]).put(WORD, early).put(2, &[kind, section]).put(WORD, late);
    }

    fn absolute_function(&mut self, name: usize, address: usize) {
        const GLOBAL_FUNCTION: usize = 0x12;
        const SHN_ABS: usize = 0xfff1;
        self.symbol(name, GLOBAL_FUNCTION, SHN_ABS, address);
    }

    fn first_thread_local(&mut self, name: usize) {
        const GLOBAL_THREAD_LOCAL: usize = 0x16;
        const ANY_SECTION: usize = 1;
        self.symbol(name, GLOBAL_THREAD_LOCAL, ANY_SECTION, 0);
    }
}

fn library_of(symbols: &[(String, usize)]) -> Vec<u8> {
    let machine = if IS_64 { libc::EM_X86_64 } else { libc::EM_386 };
    let mut image = Image(b"\x7fELF".to_vec());
    image.put(1, &[WORD / 4, 1, 1]).skip_to(16);
    image.put(2, &[libc::ET_DYN.into(), machine.into()]).put(4, &[1]).put(WORD, &[0, HEADER, 0]);
    image.put(4, &[0]).put(2, &[HEADER, PROGRAM_HEADER, 4, 0, 0, 0]);
    image.segment(libc::PT_LOAD, 0, END, END);
    image.segment(libc::PT_DYNAMIC, DYNAMIC, HASH - DYNAMIC, WORD);
    image.segment(libc::PT_TLS, THREAD_LOCALS, WORD, WORD);
    image.segment(libc::PT_GNU_STACK, 0, 0, WORD);
    // DT_HASH, DT_STRTAB, DT_SYMTAB, DT_STRSZ and DT_SYMENT.
    image.skip_to(DYNAMIC).put(WORD, &[4, HASH, 5, NAMES, 6, SYMBOLS, 10, END - NAMES, 11, SYMBOL]);
    // One bucket, whose chain leads from the last symbol down to the empty first one.
    let count = symbols.len() + 1;
    let chain: Vec<usize> = (0..count).collect();
    image.skip_to(HASH).put(4, &[1, count + 1, count, 0]).put(4, &chain);
    let mut names = vec![0];
    image.skip_to(SYMBOLS + SYMBOL);
    for (name, address) in symbols {
        image.absolute_function(names.len(), *address);
        names.extend(name.bytes().chain([0]));
    }
    image.first_thread_local(names.len());
    names.extend(LOWEST_STACK.bytes().chain([0]));
    image.skip_to(NAMES).0.extend(names);
    image.skip_to(END);
    image.0
}

pub(crate) fn export_hooks() -> Result<(), String> {
    let failed = |error: &dyn std::fmt::Display| format!("cannot offer it coverage hooks: {error}");
    // A sanitizer's runtime has hooks that do nothing, which the linker's `--wrap` gets round.
    let named =
        |prefix| COVERAGE_HOOKS.iter().map(move |name| format!("{prefix}{name}")).zip(ADDRESSES);
    let symbols: Vec<(String, usize)> = named("__wrap_").chain(named("")).collect();
    let mut file = unnamed_file().map_err(|error| failed(&error))?;
    file.write_all(&library_of(&symbols)).map_err(|error| failed(&error))?;
    // The loader knows a library by its path, so that number must never name another file.
    let path = format!("/dev/fd/{}", file.into_raw_fd());
    // SAFETY: the library holds no code.
    let library = unsafe { Library::open(Some(path), RTLD_NOW | RTLD_GLOBAL) }
        .map_err(|error| failed(&error))?;
    // SAFETY: the address is only compared.
    let found = unsafe { library.get::<*const ()>(symbols[0].0.as_bytes()) };
    if !found.is_ok_and(|address| address.addr() == symbols[0].1) {
        return Err(failed(&"that needs glibc 2.28 or later"));
    }
    std::mem::forget(library);
    Ok(())
}
