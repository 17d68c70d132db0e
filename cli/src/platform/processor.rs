//! What compilers and libraries call the processor that this program was built for.

use object::Architecture;

pub(crate) struct Processor {
    /// That of the libraries that this program can load. With `None`, the loader will say.
    pub architecture: Option<Architecture>,
    /// Makes the machine's own compiler build for it.
    pub compiler_flag: Option<&'static str>,
    /// Its name in the files of clang's runtimes.
    pub clang_name: &'static str,
    /// Whether a 32-bit build of this program can take over.
    pub has_32_bit_build: bool,
}

pub(crate) const PROCESSOR: Processor = if cfg!(target_arch = "x86_64") {
    Processor {
        architecture: Some(Architecture::X86_64),
        compiler_flag: None,
        clang_name: "x86_64",
        has_32_bit_build: true,
    }
} else if cfg!(target_arch = "x86") {
    Processor {
        architecture: Some(Architecture::I386),
        compiler_flag: Some("-m32"),
        clang_name: "i386",
        has_32_bit_build: false,
    }
} else {
    Processor {
        architecture: None,
        compiler_flag: None,
        clang_name: std::env::consts::ARCH,
        has_32_bit_build: false,
    }
};
