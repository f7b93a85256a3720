#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| mocha_fuzz::gateway::run(input));
