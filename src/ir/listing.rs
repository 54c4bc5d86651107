//! A routine as text, for `monoc emit`.

use std::fmt::Write;

use rustc_hash::FxHashMap;

use super::{Body, Control, Element, Graph, Layout, Node, Op, Routine};

struct Printer<'a> {
    g: &'a Graph,
    /// Each value's name and dimensions.
    known: FxHashMap<Node, (String, Vec<usize>)>,
    values: usize,
    text: String,
}

impl Graph {
    pub fn listing(&self, routine: &Routine) -> String {
        let mut printer = Printer { g: self, known: FxHashMap::default(), values: 0, text: String::new() };
        for (role, leaves) in [("fixed", &routine.fixed), ("slot", &routine.slots)] {
            leaves.iter().enumerate().for_each(|(position, &leaf)| printer.bind(leaf, format!("{role}{position}")));
        }
        let roots = printer.block(&routine.roots(), "");
        match &routine.body {
            Body::Value(_) => printer.line("", format!("return {}", roots[0])),
            Body::Step(step) => {
                step.updates
                    .iter()
                    .zip(&roots)
                    .for_each(|((slot, _), root)| printer.line("", format!("next slot{slot} = {root}")));
                printer.line("", format!("stop if {}", roots[step.updates.len()]));
            }
        }
        printer.text
    }
}

impl Printer<'_> {
    fn line(&mut self, indent: &str, line: String) {
        _ = writeln!(self.text, "{indent}{line}");
    }

    fn bind(&mut self, node: Node, name: String) {
        let dimensions = self.g.dimensions(node, &|arg| self.known.get(&arg).map_or(Vec::new(), |own| own.1.clone()));
        self.known.insert(node, (name, dimensions));
    }

    fn define(&mut self, node: Node) -> String {
        self.values += 1;
        self.bind(node, format!("%{}", self.values));
        let (name, dimensions) = &self.known[&node];
        let element = match self.g.element(node) {
            Element::Truth => "truth",
            Element::Index => "index",
            Element::Number => "number",
        };
        if dimensions.is_empty() { format!("{name}: {element}") } else { format!("{name}: {element}{dimensions:?}") }
    }

    fn name(&self, node: Node) -> String {
        let constant =
            || self.g.as_number(node).map_or(format!("constant[{}]", self.g.len(node)), |number| format!("{number:?}"));
        self.known.get(&node).map_or_else(constant, |own| own.0.clone())
    }

    /// Prints what `roots` need, and gives their names.
    fn block(&mut self, roots: &[Node], indent: &str) -> Vec<String> {
        let g = self.g;
        for node in g.varying(roots).into_iter().filter(|&node| !matches!(g.op(node), Op::Input(_))) {
            let args = g.args(node).iter().map(|&arg| self.name(arg)).collect::<Vec<_>>().join(", ");
            let name = match g.op(node) {
                Op::Region(_) => {
                    self.region(node, indent);
                    continue;
                }
                Op::Unary(op) => format!("{op:?}"),
                Op::Binary(op) => format!("{op:?}"),
                Op::View(id) => format!("view {} ", g.layout(id)),
                Op::Place(id) => format!("place {} ", g.layout(id)),
                Op::Call(id) => format!("{} ", g.call(id).kernel.name()),
                Op::Ensure(_) => "ensure".into(),
                Op::Result(position) => format!("result {position} of "),
                op => format!("{op:?}"),
            };
            let defined = self.define(node);
            self.line(indent, format!("{defined} = {}({args})", name.to_lowercase()));
        }
        roots.iter().map(|&root| self.name(root)).collect()
    }

    fn region(&mut self, node: Node, indent: &str) {
        let (g, inner) = (self.g, format!("{indent}  "));
        g.bindings(node).into_iter().for_each(|(leaf, arg)| self.bind(leaf, self.name(arg)));
        self.define(node);
        let name = self.name(node);
        match &g.region(node).control {
            Control::If(branch) => {
                for (head, arm) in [format!("{name} = if {}:", self.name(branch.condition)), "else:".into()]
                    .into_iter()
                    .zip(&branch.arms)
                {
                    self.line(indent, head);
                    let results = self.block(arm, &inner).join(", ");
                    self.line(&inner, format!("give {results}"));
                }
            }
            Control::Loop(body) => {
                let mut head = format!(
                    "{name} = {} {} below {}",
                    if body.is_map(g) { "map" } else { "loop" },
                    self.define(body.index),
                    body.most
                );
                for own in &body.carried {
                    head += &format!(", {} from {}", self.define(own.leaf), self.name(own.first));
                }
                self.line(indent, head + ":");
                let mut results = self.block(&[body.outputs(), vec![body.stop]].concat(), &inner);
                let until = results
                    .pop()
                    .filter(|_| !g.is_zero(body.stop))
                    .map_or(String::new(), |stop| format!(" until {stop}"));
                self.line(&inner, format!("give {}{until}", results.join(", ")));
            }
        }
    }
}

impl std::fmt::Display for Layout {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let axes: Vec<String> = self.pairs().map(|(len, stride)| format!("{len} by {stride}")).collect();
        write!(f, "from {}, {}", self.offset, axes.join(", "))
    }
}
