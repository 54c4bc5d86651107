//! Uses a map or a set that is chosen while running, in a branch for each that it may be.

use std::rc::Rc;

use crate::eval::Checker;
use crate::eval::arrays::arithmetic::Keeps;
use crate::eval::value::{Chosen, Num, Value};
use crate::ir::{If, Node};
use crate::source::Result;

impl Checker<'_> {
    /// What `work` makes of `value`, or of the option that a run chooses.
    pub fn each_option(
        &mut self,
        value: &Value,
        work: &mut dyn FnMut(&mut Self, &Value) -> Result<Value>,
    ) -> Result<Value> {
        let Value::Chosen(chosen) = value else { return work(self, value) };
        let (position, earlier) = (chosen.position, self.g.size());
        let options = chosen.options.iter().map(|option| self.each_option(option, work)).collect::<Result<Vec<_>>>()?;
        if options.iter().any(|option| option.parts().is_none()) {
            return Ok(Value::Chosen(Rc::new(Chosen { position, options })));
        }
        let nums = options.iter().map(|option| self.num(option)).collect::<Result<Vec<_>>>()?;
        let num = self.switched(position, 0, &nums, earlier)?;
        // No branch reads the position of a lone option, and so none would check it.
        Ok(num.with_node(if nums.len() == 1 { self.g.where_defined(num.node, &[position]) } else { num.node }).into())
    }

    /// The one at `position`, where the first is at `start`. Nodes from `earlier` on are computed only if it needs them.
    fn switched(&mut self, position: Node, start: usize, options: &[Num], earlier: usize) -> Result<Num> {
        let (g, (lower, upper)) = (self.g, options.split_at(options.len() / 2));
        if lower.is_empty() {
            return Ok(upper[0].clone());
        }
        let middle = start + lower.len();
        let halves =
            [self.switched(position, start, lower, earlier)?, self.switched(position, middle, upper, earlier)?];
        let both = self.pointwise(halves.each_ref(), Keeps::Side, |[a, _]| a)?;
        let arms = halves.map(|half| vec![g.broadcast(half.node, g.shape(both.node))]);
        let mut older = g.reachable_through(&arms.concat(), |node| node.index() >= earlier);
        older.retain(|node| node.index() < earlier);
        Ok(both.with_node(g.branch(If { condition: g.less(position, g.number(middle as f64)), arms }, &older)[0]))
    }
}
