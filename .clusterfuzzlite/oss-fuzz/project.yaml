# Fill in the first three keys and the Dockerfile's MAIN_REPO, then submit this folder to OSS-Fuzz.
homepage: ""
main_repo: ""
primary_contact: ""
language: rust
sanitizers:
  - address
fuzzing_engines:
  - libfuzzer
