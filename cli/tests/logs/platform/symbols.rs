//! Call sites of firmware, named from its ELF file.

use std::process::Command;

use object::{Object, ObjectSymbol};

use crate::Folder;
use crate::tools::leaking_line;

fn first_leak(folder: &Folder, arguments: &str) -> String {
    let found = folder.run(&format!("explain {arguments} --json")).exits(1).json();
    assert_eq!(found["cause"], "program-leak");
    found["leaks"][0]["site"].as_str().unwrap().to_owned()
}

#[test]
fn the_c_header_writes_a_log_that_names_the_leaking_line() {
    let folder = Folder::new();
    if !folder.compile("cc", "-g -O1 -no-pie -Wall -Wextra -Werror", "@firmware.c -o firmware") {
        return;
    }
    let log = Command::new(folder.path("firmware")).output().unwrap().stdout;
    let folder = folder.with("log", log);
    let found = folder.run("explain log --json").exits(1).json();
    assert_eq!((&found["heap"], &found["warnings"]), (&3072.into(), &serde_json::json!([])));
    let site = first_leak(&folder, "log --elf firmware");
    assert!(
        site.starts_with("subscribe at ") && site.ends_with(&leaking_line("firmware.c")),
        "{site}"
    );
}

#[test]
fn arm_and_risc_v_firmware_is_named_too() {
    for target in
        ["thumbv7em-none-eabi", "armv7r-none-eabi", "riscv32-none-elf -march=rv32imc -mno-relax"]
    {
        let folder = Folder::new();
        let flags =
            format!("--target={target} -g -O1 -ffreestanding -nostdlib -fuse-ld=lld -Wl,-e,main");
        if !folder.compile("clang", &flags, "@firmware.c -o firmware") {
            return;
        }
        let bytes = std::fs::read(folder.path("firmware")).unwrap();
        let file = object::File::parse(&*bytes).unwrap();
        let function = file.symbol_by_name("subscribe").unwrap();
        // Some address in the function follows the call. A Thumb function's are odd, as in a log.
        let names_line = (2..function.size()).step_by(2).any(|offset| {
            let caller = function.address() + offset;
            let log = format!("#m:0x20000008;{caller:#x}-40\n");
            let trace = folder.pipe(log.as_bytes(), "import - --elf firmware").exits(0).stdout;
            assert!(trace.contains("# subscribe "), "{target}: {trace}");
            trace.trim_end().ends_with(&leaking_line("firmware.c"))
        });
        assert!(names_line, "{target}");
    }
}

#[test]
fn a_file_that_names_nothing_is_reported() {
    let folder = Folder::new().with("log", "@ 0x7000001 + 0x20000008 0x10\n");
    folder.run("explain log --elf missing").refuses("missing: No such file");
    folder.run("explain log --elf log").refuses("log: not an ELF file");
    if folder.compile("cc", "-g", "@firmware.c -o other") {
        let run = folder.run("explain log --elf other").exits(0);
        assert!(run.stderr.contains("other names no call site"), "{}", run.stderr);
    }
}
