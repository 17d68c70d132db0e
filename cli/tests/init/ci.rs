use crate::{PACKAGE, Project};

#[test]
fn the_files_go_to_the_root_and_the_folder_stays_text() {
    let folder = "it's \"${{ x }}\" $(false)";
    let project = Project::with(&[(".git/HEAD", "")]);
    project.write(&format!("{folder}/Cargo.toml"), PACKAGE);
    project.write(&format!("{folder}/src/lib.rs"), "");
    let report = project.init(&[folder, "--ci"]);
    assert!(report["by_hand"].to_string().contains("CI cannot reach it"));

    for workflow in ["heapfuzz-tests.yml", "heapfuzz-fuzz.yml"] {
        let text = project.read(&format!(".github/workflows/{workflow}"));
        assert!(text.contains(r#"working-directory: "it's \"${{ '${{' }} x }}\" $(false)""#));
    }
    let script = project.read(".clusterfuzzlite/build.sh");
    let enter = script.lines().find(|line| line.starts_with("cd ")).unwrap();
    let entered = project.run("bash", &["-c", &format!("{enter} && test -f Cargo.toml")]);
    assert!(entered.status.success());
    assert!(project.run("test", &["-x", ".clusterfuzzlite/build.sh"]).status.success());
}
