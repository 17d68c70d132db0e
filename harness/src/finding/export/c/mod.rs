//! A finding as a C program: the allocator's functions, a checker, and the trace as calls.
//!
//! The files in `checker/` are one translation unit, in the order in which they are joined here.
//! The command's `tests/export/checker.c` compiles them so.

mod calls;
mod declarations;

use super::parts::Needs;
use super::plan::Plan;
use crate::error::Error;
use crate::finding::Finding;
use crate::format::HeapSetup;
use crate::format::c::{Function, Interface, number};
use crate::memory::GAP_BELOW;
use crate::subject::Subject;
use crate::text::{printable, quoted};
use declarations::{declarations, renamed};

const HEADERS: &str = include_str!("checker/headers.c");
const WIDE: &str = include_str!("checker/wide.c");
const MAY_ABORT: &str = include_str!("checker/may_abort.c");
const CHECKER: &str = concat!(
    include_str!("checker/start.c"),
    include_str!("checker/backing.c"),
    include_str!("checker/regions.c"),
    include_str!("checker/blocks.c"),
    include_str!("checker/posix.c"),
    include_str!("checker/threads.c"),
    include_str!("checker/endings.c"),
);
const MAIN: &str = include_str!("checker/main.c");

/// C that an exported program carries along, as the subject's functions are defined in it.
#[derive(Clone, Default)]
pub struct CGlue {
    /// Its names at file scope start with `glue_`, `real_` or `heapfuzz_`.
    pub text: String,
    /// The allocator's symbols that it names.
    pub symbols: Vec<String>,
}

/// The calls, between the parts of the checker that they need.
fn checked_calls(plan: &Plan, interface: Interface<'_>) -> String {
    let calls = calls::functions(plan, interface);
    let setup = plan.conventions.setup;
    let mut needs = Needs::of(&calls);
    needs.set("REGIONS", setup == HeapSetup::Regions);
    needs.set("BACKING", setup == HeapSetup::Mapped);
    needs.set("INIT", setup != HeapSetup::Regions && interface.has("init"));
    needs.set("DESTROY", interface.has("destroy"));
    needs.set("USABLE_SIZE", interface.has("usable_size"));
    needs.set("ATTEMPTS", plan.attempts > 1);
    format!(
        "{}\n/* The calls that show the bug. */\n{calls}{}",
        needs.cut(CHECKER),
        needs.cut(MAIN)
    )
}

/// The macros that `code` uses, with the values of this test.
fn settings(plan: &Plan, interface: Interface<'_>, code: &str) -> String {
    let contract = &plan.contract;
    let heap = plan.script.heap;
    let mut text = String::new();
    let mut define = |name: &str, value: String| {
        if !code.contains(name) {
            return;
        }
        let value = if value.contains(' ') { format!("({value})") } else { value };
        text += &format!("#define {name} {value}\n");
    };
    define("BLOCKS", plan.script.unused_block().max(1).to_string());
    define("LARGEST_FILLED", plan.largest_filled().to_string());
    define("MIN_ALIGN", contract.min_align.to_string());
    define("PLAIN_ALIGN", plan.conventions.plain_align.to_string());
    define("WEAK_ALIGN", contract.weak_align.to_string());
    define("IS_POSIX", contract.posix.to_string());
    define("ADDRESSABLE", contract.addressable.to_string());
    define("FRESH_ZERO", contract.fresh_zero.to_string());
    define("FREES", contract.frees.to_string());
    define("MAY_DECLINE", (!plan.needs_heap).to_string());
    define("HEAP_SIZE", number(heap.size));
    define("HEAP_OFFSET", heap.offset.to_string());
    define("QUOTA", number(heap.size));
    if plan.conventions.setup == HeapSetup::Regions {
        define("SPAN", number(plan.span()));
    }
    define("REGION_SPACING", plan.region_spacing().to_string());
    define("GAP_BELOW", GAP_BELOW.to_string());
    define("ATTEMPTS", plan.attempts.to_string());
    define("ALLOCATE(size)", interface.asking(interface.any_block("size").unwrap_or_default()));
    text
}

/// Everything but the opening comment and the headers.
fn code(plan: &Plan, interface: Interface<'_>, glue: &CGlue) -> Result<String, Error> {
    let checked_calls = checked_calls(plan, interface);
    let mut macros = settings(plan, interface, &checked_calls);
    let used = format!("{macros}{checked_calls}");
    if used.contains("WIDE(") {
        macros += WIDE;
    }
    if used.contains("MAY_ABORT(") {
        macros += MAY_ABORT;
    }
    let code = format!("{}\n{macros}{checked_calls}", declarations(interface, &used)?);
    let symbols = interface.functions.iter().map(|function| &function.symbol).chain(&glue.symbols);
    Ok(format!("{}{}\n{code}", glue.text, renamed(symbols, &code)))
}

/// Users' text as lines of a comment. It can neither end that nor join the next line to it.
fn commented(text: &str) -> String {
    printable(text).replace("*/", "* /").replace("/*", "/ *").replace("??", "? ?")
}

fn opening_comment(finding: &Finding, plan: &Plan, build: &str) -> String {
    format!(
        "/* {kind} in {subject}. Found by heapfuzz, on {bits} bits:\n * {message}.\n *\n \
         * Build this file with the allocator's source or library, and run it:\n *\n \
         *     {build} -o bug && ./bug\n *\n \
         * It exits with 0 once the bug is fixed{luck}. The calls are in trace(), near the end. */\n",
        kind = finding.kind(),
        build = commented(build),
        luck =
            if plan.script.races() { ",\n * and by chance if the race does not show" } else { "" },
        subject = commented(finding.subject()),
        message = commented(finding.message()),
        bits = usize::BITS,
    )
}

fn program(
    finding: &Finding,
    functions: &[Function],
    build: &str,
    glue: &CGlue,
) -> Result<String, Error> {
    let plan = Plan::showing(finding)?;
    let interface = Interface {
        functions,
        conventions: plan.conventions,
        aborts_on_oom: plan.contract.panics_on_oom,
    };
    Ok(opening_comment(finding, &plan, build) + HEADERS + &code(&plan, interface, glue)?)
}

impl Subject {
    fn c_functions(&self) -> Vec<Function> {
        let mut functions = Vec::new();
        for symbol in self.source.symbols() {
            if let Some(role) = symbol.strip_prefix("heapfuzz_") {
                functions.push(Function { role: role.into(), symbol: symbol.clone() });
            }
        }
        // A subject has either the symbols of a plug-in or the functions of a malloc.
        for (role, symbol) in &self.functions {
            functions.push(Function { role: role.clone(), symbol: symbol.clone() });
        }
        functions
    }

    /// An error unless a C program can call it.
    #[doc(hidden)]
    pub fn check_is_c(&self) -> Result<(), Error> {
        if self.c_functions().is_empty() {
            return Err(Error::unsupported(format!(
                "{} is a Rust allocator, which a C program cannot call: give --out a name that ends in .rs",
                quoted(self.name())
            )));
        }
        Ok(())
    }
}

impl Finding {
    /// The source of a C program that shows the fault and needs only the allocator. `build`
    /// is the compiler's command for it, without the output.
    #[doc(hidden)]
    pub fn export_c(&self, build: &str, glue: &CGlue) -> Result<String, Error> {
        self.subject.check_is_c()?;
        program(self, &self.subject.c_functions(), build, glue)
    }
}
