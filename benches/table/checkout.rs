//! The two checkouts that are compared: this one, and the baseline commit.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::process::{run, succeed};

/// The commit that this checkout is compared with.
pub struct Baseline {
    /// Its short hash, as a name such as `HEAD` moves.
    pub commit: String,
    pub checkout: Checkout,
}

impl Baseline {
    /// Unpacks it under `target/` on first use.
    pub fn unpack(name: &str) -> Result<Self, String> {
        let this = Checkout::this();
        let commit = this.short_hash(name)?;
        let root = this.root.join("target/table").join(&commit);
        if !root.exists() {
            let (unpacked, archive) = (root.with_extension("new"), root.with_extension("tar"));
            fs::create_dir_all(&unpacked).expect("target/ is writable");
            succeed(this.command("git").args(["archive", &commit, "--output"]).arg(&archive));
            succeed(Command::new("tar").arg("-xf").arg(&archive).current_dir(&unpacked));
            fs::rename(unpacked, &root).expect("target/ is writable");
        }
        Ok(Self { commit, checkout: Checkout { root } })
    }

    /// This checkout first, and then the baseline.
    pub fn beside_this(&self) -> [Checkout; 2] {
        [Checkout::this(), self.checkout.clone()]
    }
}

#[derive(Clone)]
pub struct Checkout {
    pub root: PathBuf,
}

impl Checkout {
    pub fn this() -> Self {
        let benches = Path::new(env!("CARGO_MANIFEST_DIR"));
        Self { root: benches.parent().expect("it is in the checkout").into() }
    }

    fn short_hash(&self, name: &str) -> Result<String, String> {
        let mut git = self.command("git");
        git.args(["rev-parse", "--verify", "--short", &format!("{name}^{{commit}}")]);
        let finished = run(&mut git);
        // A warning may come before the hash.
        match finished.log.lines().last() {
            Some(hash) if finished.succeeded => Ok(hash.into()),
            _ => Err(format!("`{name}` is no commit of this clone: {}", finished.log.trim())),
        }
    }

    /// Runs in the root, with build folders of its own.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.root).env_remove("CARGO_TARGET_DIR");
        command
    }

    /// Builds `target` of the crate in `folder` with plain cargo-fuzz, and gives the program.
    pub fn fuzz_target(&self, folder: &Path, target: &str) -> PathBuf {
        eprintln!("building {target} in {}", self.root.display());
        let mut build = self.command("cargo");
        build.args(["fuzz", "build", "-s", "none", "--target-dir", "fuzz/target", "--fuzz-dir"]);
        succeed(build.arg(folder).arg(target));
        let version = succeed(self.command("rustc").arg("-vV")).log;
        let host = version.lines().find_map(|line| line.strip_prefix("host: "));
        let built = self.root.join("fuzz/target").join(host.expect("rustc names its host"));
        built.join("release").join(target)
    }

    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.root.join(path)).unwrap_or_else(|error| panic!("{path}: {error}"))
    }
}

/// Leaves a file that is already right alone, so that Cargo does not build it again.
pub fn write(path: &Path, text: &str) {
    if fs::read_to_string(path).ok().as_deref() != Some(text) {
        fs::create_dir_all(path.parent().expect("it is in a folder")).expect("a writable folder");
        fs::write(path, text).expect("a writable folder");
    }
}

/// Does `work` for both at once, so that they meet the same machine.
pub fn side_by_side<S: Sync, T: Send>(sides: &[S; 2], work: impl Fn(&S) -> T + Sync) -> [T; 2] {
    std::thread::scope(|scope| {
        let threads = sides.each_ref().map(|side| scope.spawn(|| work(side)));
        threads.map(|thread| thread.join().expect("the measurement succeeds"))
    })
}
