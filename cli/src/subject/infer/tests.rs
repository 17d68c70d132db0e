use super::*;
use crate::subject::roles::{parse_given, parse_named};
use crate::subject::signature::{Field, Form, Integer, Parameter, Record, Type, WORD};

fn record(name: &str, bytes: Option<u64>, fields: &[&str]) -> Form {
    let field = |(index, text): (usize, &&str)| {
        let Parameter { name, type_ } = parameter(text);
        Field { name, offset: index as u64 * WORD, type_ }
    };
    let fields = fields.iter().enumerate().map(field).collect();
    Form::Record(Record { name: name.into(), bytes, fields })
}

fn type_of(text: &str) -> Type {
    if let Some(target) = text.strip_suffix('*') {
        return Form::Pointer(Box::new(type_of(target))).into();
    }
    let integer = |bytes, is_signed| Integer { bytes, is_signed };
    let form = match text {
        "void" => Form::Void,
        "bool" => Form::Bool,
        "char" => Form::Integer(integer(1, true)),
        "u16" => Form::Integer(integer(2, false)),
        "int" => Form::Integer(integer(4, true)),
        "size_t" => Form::Integer(Integer::SIZE),
        "Status" => Form::Enum(integer(4, false), vec![("E_NOT_OK".into(), 0), ("E_OK".into(), 7)]),
        "Opaque" => record(text, None, &[]),
        "Control" => record(text, Some(96), &[]),
        "Region" => record(text, Some(2 * WORD), &["char* at", "size_t length"]),
        "Stats" => {
            record(text, Some(3 * WORD), &["size_t peak_used", "size_t used", "size_t free_bytes"])
        }
        "handle_t" | "pool_t" => return Type { alias: Some(text.into()), ..type_of("void*") },
        _ => panic!("{text} is no type of these tests"),
    };
    form.into()
}

fn parameter(text: &str) -> Parameter {
    let (type_, name) = text.trim().split_once(' ').unwrap();
    Parameter { name: name.into(), type_: type_of(type_) }
}

/// From declarations that end in `;`, with each `*` beside its type.
fn functions(header: &str) -> Vec<Function> {
    let function = |text: &str| {
        let (head, list) = text.trim().trim_end_matches(')').split_once('(').unwrap();
        let Parameter { name, type_: result } = parameter(head);
        let parameters = list.split_terminator(',').map(parameter).collect();
        Function { symbol: name.clone(), name, result, parameters }
    };
    header.trim().split_terminator(';').map(function).collect()
}

fn plan_with(header: &str, names: &str, args: &str) -> Result<Plan, Problem> {
    let names: Vec<Named> =
        names.split_terminator(',').map(|it| parse_named(it).unwrap()).collect();
    let given: Vec<Given> = args.split_terminator(',').map(|it| parse_given(it).unwrap()).collect();
    infer(Request { functions: &functions(header), names: &names, given: &given })
}

fn shown(plan: &Plan) -> Vec<String> {
    plan.calls.iter().map(ToString::to_string).collect()
}

#[track_caller]
fn calls(header: &str) -> Vec<String> {
    shown(&plan_with(header, "", "").unwrap())
}

#[track_caller]
fn problem(header: &str) -> String {
    plan_with(header, "", "").unwrap_err().to_string()
}

const GLOBAL: &str = "void* z_alloc(size_t n); void z_free(void* p);";
const OPAQUE: &str = "void* z_alloc(Opaque* h, size_t n); void z_free(Opaque* h, void* p);";
const CONTROL: &str = "void* z_alloc(Control* h, size_t n); void z_free(Control* h, void* p);";
const RAW: &str = "void* z_alloc(void* mem, size_t n); void z_free(void* mem, void* p);";

#[test]
fn each_shape_of_init_gives_its_call_and_handle() {
    for (others, init, call, handle) in [
        (
            OPAQUE,
            "Opaque* z_create(void* mem, size_t n)",
            "heap = z_create(start, size)",
            Handle::FromInit,
        ),
        (
            OPAQUE,
            "Opaque* zInit(char* name, char* at, int n)",
            "heap = zInit(\"heapfuzz\", start, size)",
            Handle::FromInit,
        ),
        (
            OPAQUE,
            "int z_init(Opaque** out, size_t bytes, void* mem)",
            "z_init(&heap, size, start)",
            Handle::FromInit,
        ),
        (OPAQUE, "Opaque* z_new()", "heap = z_new()", Handle::FromInit),
        (
            CONTROL,
            "Status z_init(Control* h, void* mem, size_t n)",
            "ok = z_init(heap, start, size) == 7",
            Handle::Control(96),
        ),
        (RAW, "bool z_init(void* mem, size_t n)", "ok = z_init(start, size)", Handle::Region),
        (
            GLOBAL,
            "void z_heap_init(void* begin, void* end)",
            "z_heap_init(start, end)",
            Handle::None,
        ),
        (
            GLOBAL,
            "void z_init(size_t start_addr, size_t end_addr)",
            "z_init(start, end)",
            Handle::None,
        ),
        (
            GLOBAL,
            "void z_define_regions(Region* all)",
            "z_define_regions({{start, size}, {0}})",
            Handle::None,
        ),
        (
            GLOBAL,
            "void z_init(Region* all, int count)",
            "z_init({{start, size}, {0}}, 1)",
            Handle::None,
        ),
        (GLOBAL, "void z_init()", "z_init()", Handle::None),
    ] {
        let plan = plan_with(&format!("{others}{init};"), "", "").unwrap();
        assert_eq!((&*shown(&plan)[0], plan.handle), (call, handle));
    }
}

#[test]
fn an_init_with_a_region_wins_over_one_without() {
    let header =
        format!("{GLOBAL} void z_init(); void z_init_heap(void* at, size_t n); void other_init();");
    assert_eq!(calls(&header)[0], "z_init_heap(start, size)");
    assert_eq!(calls(&format!("{GLOBAL} void uart_init();")).len(), 2);
}

#[test]
fn a_first_region_can_be_added() {
    let plan =
        plan_with(&format!("{GLOBAL} void z_init(); void z_addblock(void* at, size_t n);"), "", "");
    assert_eq!(plan.unwrap().first_region().unwrap().role, Role::AddRegion);
}

#[test]
fn each_shape_of_alloc_gives_its_arguments() {
    let others = "void z_init(Control* h, void* at, size_t n); void z_free(void* p);";
    for (alloc, call) in [
        ("void* z_alloc(Control* h, size_t align, size_t n)", "block = z_alloc(heap, align, size)"),
        (
            "void* z_alloc(size_t wanted, int alignment, Control* h)",
            "block = z_alloc(size, align, heap)",
        ),
        ("void* z_alloc(Control* h, u16 size, int type)", "block = z_alloc(heap, size, 0)"),
        (
            "int z_allocate(Control* h, void** out, size_t n, int wait)",
            "z_allocate(heap, &block, size, 0)",
        ),
    ] {
        assert_eq!(calls(&format!("{others}{alloc};"))[1], call);
    }
}

#[test]
fn frees_and_reallocs_get_sizes_and_plain_flags() {
    let header = "handle_t z_create(void* at, size_t n); void* z_malloc(handle_t h, size_t n);
        void z_free(handle_t h, void* p, size_t bytes);
        void* z_realloc(handle_t h, void* p, size_t old_size, size_t size, bool keep_data);
        bool z_trim(handle_t h, void* p, u16 n); int z_check(handle_t h); int z_check_pool(pool_t pool);";
    let wanted = [
        "z_free(heap, block, size)",
        "block = z_realloc(heap, block, old_size, size, 1)",
        "ok = z_trim(heap, block, size)",
        "z_check(heap)",
    ];
    assert_eq!(calls(header)[2..], wanted);
}

#[test]
fn a_narrow_parameter_limits_the_size() {
    let plan = plan_with("void* z_alloc(u16 n); void z_free(void* p);", "", "").unwrap();
    assert_eq!(plan.call(Role::Malloc).unwrap().largest(Value::Size), 65535);
}

#[test]
fn counts_come_from_results_fields_and_out_parameters() {
    let heap = format!("{OPAQUE} Opaque* z_init(void* at, size_t n);");
    for (function, wanted) in [
        ("size_t zGetFreeBytes(Opaque* h)", &["free_bytes = zGetFreeBytes(heap)"][..]),
        (
            "Stats z_stats(Opaque* h)",
            &["free_bytes = z_stats(heap).free_bytes", "used_bytes = z_stats(heap).used"],
        ),
        (
            "int z_info(Opaque* h, char** name, size_t* available)",
            &["z_info(heap, &unread, &free_bytes)"],
        ),
        ("size_t z_num_free(Opaque* h)", &[]),
        ("size_t z_largest_free_size(Opaque* h)", &[]),
        ("size_t z_free_blocks(Opaque* h)", &[]),
        ("size_t z_free_bytes()", &[]),
    ] {
        assert_eq!(calls(&format!("{heap}{function};"))[3..], *wanted, "{function}");
    }
}

#[test]
fn what_is_open_is_named_with_its_flag() {
    for (header, words) in [
        (format!("{GLOBAL} void z_init(void* at, size_t n, int slots);"), "--args slots=VALUE"),
        (format!("{GLOBAL} void z_init(void* one, void* other);"), "--args one=VALUE,other=VALUE"),
        (format!("{GLOBAL} void z_init(void* at, size_t pages);"), "--args pages=VALUE"),
        (format!("{GLOBAL} void z_init(void* at);"), "no parameter for `size`"),
        (format!("{CONTROL} void z_init(Control* h, size_t n);"), "--args n=VALUE"),
        (format!("{RAW} void z_init(void* at, size_t n);"), "--names init=FUNCTION"),
        (CONTROL.into(), "--names init= if a zeroed one"),
        (
            "void* z_alloc(size_t a, size_t b); void z_free(void* p);".into(),
            "--args a=VALUE,b=VALUE",
        ),
        ("void* z_alloc(int order); void z_free(void* p);".into(), "--args order=VALUE"),
        (
            format!("{GLOBAL} void* y_alloc(size_t n); void y_free(void* p);"),
            "or --names malloc=y_alloc,free=y_free",
        ),
        (
            format!("{GLOBAL} void z_init(void* a, size_t n); void z_setup(void* a, size_t n);"),
            "or --names init=z_setup",
        ),
    ] {
        let problem = problem(&header);
        assert!(problem.contains(words), "{problem}");
    }
}

#[test]
fn the_flags_settle_it() {
    let header = "void go(int slots, void* one, void* other); void* get(size_t a, size_t b); void put(void* p);";
    let names = "init=go,malloc=get,free=put";
    let plan = plan_with(header, names, "slots=9,one=start,other=end,get.a=align").unwrap();
    assert_eq!(shown(&plan)[..2], ["go(9, start, end)", "block = get(align, size)"]);
    let typo = plan_with(GLOBAL, "", "slot=9").unwrap_err();
    assert_eq!(typo, Problem::UnusedArgument("slot".into()));
    assert!(matches!(plan_with(GLOBAL, "", "n=block"), Err(Problem::Misfit { .. })));
}

#[test]
fn an_optional_role_that_is_open_is_left_out_with_a_remark() {
    let plan =
        plan_with(&format!("{GLOBAL} void* z_realloc(void* p, size_t n, bool mode);"), "", "");
    let Plan { calls, remarks, .. } = plan.unwrap();
    assert_eq!(calls.len(), 2);
    assert!(remarks[0].contains("--args mode=VALUE"), "{remarks:?}");
}

#[test]
fn variants_and_other_heaps_are_not_mixed_in() {
    let variants =
        "void* z_multi_alloc(Control* h, size_t n); void z_multi_free(Control* h, void* p);
        void* z_multi_calloc(Control* h, size_t a, size_t b); void* y_realloc(void* p, size_t n);
        void* z_aligned_alloc(size_t align, size_t n); void z_aligned_free(void* p);";
    assert_eq!(calls(&format!("{GLOBAL}{variants}")), ["block = z_alloc(size)", "z_free(block)"]);
}
