//! Why no plan could be made, and what would settle it.

use std::fmt;

use heapfuzz::__internal::quoted;

use crate::subject::roles::Role;
use crate::subject::signature::Function;

const MOST_CHOICES: usize = 8;
const WRITE_GLUE: &str = "write the glue yourself, from the starter of `heapfuzz init --c`";

#[derive(Clone, Debug, PartialEq)]
pub enum Problem {
    /// Nothing looks like a `malloc` and a `free`.
    NoHeap,
    /// `--names` gives a function whose signature is not known.
    Absent {
        role: Role,
        name: String,
    },
    /// Each of the flags makes one choice.
    Ambiguous {
        what: &'static str,
        flags: Vec<String>,
    },
    /// Nothing says what to pass for these parameters.
    Open {
        role: Role,
        function: Box<Function>,
        parameters: Vec<String>,
    },
    Misfit {
        role: Role,
        function: Box<Function>,
        reason: String,
    },
    /// Nothing makes the handle that `malloc` takes by this parameter.
    NoHandle {
        parameter: String,
    },
    /// `--args` names a parameter that no called function has.
    UnusedArgument(String),
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoHeap => write!(
                f,
                "no two functions allocate and free blocks of a given size: give --names \
                 malloc=FUNCTION,free=FUNCTION, or {WRITE_GLUE}"
            ),
            Self::Absent { role, name } => write!(
                f,
                "it exports no function {} with a known signature, which --names gives for {role}",
                quoted(name)
            ),
            Self::Ambiguous { what, flags } => {
                let shown = &flags[..flags.len().min(MOST_CHOICES)];
                write!(f, "it is ambiguous {what}: give {}", shown.join(" or "))
            }
            Self::Open { role, function, parameters } => {
                let values: Vec<String> =
                    parameters.iter().map(|name| format!("{name}=VALUE")).collect();
                write!(
                    f,
                    "nothing says what to pass to {function} for {}: give --args {}, where a VALUE \
                     is a number, or heap, block, size, old_size, count, align, start or end",
                    parameters.join(" and "),
                    values.join(",")
                )?;
                if *role == Role::Init {
                    f.write_str(". If the heap needs no such call, give --names init=")?;
                }
                Ok(())
            }
            Self::Misfit { role, function, reason } => write!(
                f,
                "{function} cannot be the {role}, as {reason}. Give another with --names \
                 {role}=FUNCTION, or {WRITE_GLUE}"
            ),
            Self::NoHandle { parameter } => write!(
                f,
                "no function was found that makes the {parameter} that it allocates from: give \
                 --names init=FUNCTION, or --names init= if a zeroed one is ready for use, or \
                 --args {parameter}=0 for a null pointer, or {WRITE_GLUE}"
            ),
            Self::UnusedArgument(name) => {
                write!(f, "--args gives {}, but no function that is called has it", quoted(name))
            }
        }
    }
}
