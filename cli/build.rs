//! Compiles the library that `heapfuzz record` preloads, so that the command carries it along, and
//! hashes the sources, by which a 64-bit and a 32-bit build tell whether they belong together.

use std::path::Path;

/// Outside a checkout only the first is there, and it pins the versions of the others.
const SOURCE_FOLDERS: [&str; 5] =
    ["src", "../harness/src", "../allocators/src", "../logs/src", "../subjects/src"];

/// FNV-1a, which does not change with the toolchain.
fn hash_of(path: &Path, mut hash: u64) -> u64 {
    let Ok(entries) = path.read_dir() else {
        for byte in std::fs::read(path).unwrap_or_default() {
            hash = (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        }
        return hash;
    };
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    paths.sort();
    paths.iter().fold(hash, |hash, path| hash_of(path, hash))
}

fn hash_sources() {
    let mut hash = 0xcbf2_9ce4_8422_2325;
    for folder in SOURCE_FOLDERS.map(Path::new).into_iter().filter(|folder| folder.is_dir()) {
        println!("cargo::rerun-if-changed={}", folder.display());
        hash = hash_of(folder, hash);
    }
    println!("cargo::rustc-env=HEAPFUZZ_SOURCE_HASH={hash:016x}");
}

fn main() {
    hash_sources();
    println!("cargo::rerun-if-changed=preload");
    platform::declare_abilities();
    #[cfg(feature = "record")]
    if platform::is_linux() {
        preload::build();
    }
}

mod platform {
    pub fn is_linux() -> bool {
        std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux")
    }

    pub fn is_x86_64() -> bool {
        std::env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|processor| processor == "x86_64")
    }

    /// Tests that need every kind of C subject ask for that, and name no host.
    pub fn declare_abilities() {
        println!("cargo::rustc-check-cfg=cfg(runs_every_c_subject)");
        if is_linux() && is_x86_64() {
            println!("cargo::rustc-cfg=runs_every_c_subject");
        }
    }
}

#[cfg(feature = "record")]
mod preload {
    use std::path::{Path, PathBuf};
    use std::process::Output;

    const SOURCES: [&str; 4] =
        ["preload/hooks.c", "preload/log.c", "preload/modules.c", "preload/unwind.c"];
    /// The unwinder is linked in, so that the library needs only libc where it runs.
    const FLAGS: &str = "-std=gnu11 -O2 -shared -fPIC -fvisibility=hidden -fno-builtin \
                         -fasynchronous-unwind-tables -ftls-model=initial-exec -D_GNU_SOURCE \
                         -D_FILE_OFFSET_BITS=64 -Wall -Wextra -static-libgcc -Wl,-u,__frame_state_for -s -Wl,-z,now";

    fn compile(extra: &[&str], out: &Path) -> Output {
        // Only the compiler's name: a sanitiser or coverage in CFLAGS must not reach users' programs.
        let compiler = cc::Build::new().cargo_warnings(false).get_compiler();
        let word_size = compiler.args().iter().filter(|flag| *flag == "-m32" || *flag == "-m64");
        std::process::Command::new(compiler.path())
            .args(word_size)
            .args(FLAGS.split_whitespace())
            .args(extra)
            .args(SOURCES)
            .args(["-ldl", "-lpthread", "-o"])
            .arg(out)
            .output()
            .expect("the `record` feature needs a C compiler to build")
    }

    pub fn build() {
        let folder = PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
        let native = compile(&[], &folder.join("preload.so"));
        assert!(native.status.success(), "{}", String::from_utf8_lossy(&native.stderr));
        // 32-bit programs can be recorded too, where the compiler has the libraries for them.
        let narrow = folder.join("preload-32.so");
        if !(super::platform::is_x86_64() && compile(&["-m32"], &narrow).status.success()) {
            std::fs::write(narrow, []).expect("OUT_DIR is writable");
        }
    }
}
