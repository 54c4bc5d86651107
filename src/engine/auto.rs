//! The default method.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::Outcome;
use crate::diagnostic::{Diagnostic, Result};
use crate::ir::{Code, Graph, Map, Node, Routine};
use crate::model::Inclusion;

pub struct AutoPlan(Vec<Routine>);

impl AutoPlan {
    pub fn new(_: &Graph, _: &Inclusion, _residual: &Map, _fixed: &[Node]) -> Result<Self> {
        Ok(Self(Vec::new()))
    }

    pub fn routines(&self) -> &[Routine] {
        &self.0
    }
}

pub struct Auto;

impl Auto {
    pub fn new(_: &Arc<AutoPlan>, _: &[Arc<dyn Code>]) -> Result<Self> {
        Ok(Self)
    }

    pub fn fix(&mut self, _position: usize, _value: &[f64]) {}

    pub fn solve(
        &mut self,
        _x: &mut [f64],
        _tol: f64,
        _limit: u64,
        _warm: bool,
        _watch: &mut dyn FnMut(u64, u64, f64, &[f64]) -> ControlFlow<()>,
    ) -> Result<Outcome> {
        Err(Diagnostic::bug("`auto` has no solver yet"))
    }

    pub fn notes(&self) -> Vec<String> {
        Vec::new()
    }

    pub fn multipliers(&self) -> Vec<(String, Vec<f64>)> {
        Vec::new()
    }
}
