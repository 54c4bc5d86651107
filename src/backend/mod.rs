//! Turns loops into callable code. Only this stage knows Cranelift.
#![allow(unsafe_code)]

mod wide;
