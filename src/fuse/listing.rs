//! A plan as text, for `monoc emit`.

use std::fmt::{Display, Formatter, Result};

use super::{
    Addends, BlockKernel, FusedLoop, Home, Instruction, Lane, Operand, Plan, ScalarProgram, Stage, Task, Test, Total,
    Wave,
};

impl Display for Plan {
    fn fmt(&self, f: &mut Formatter) -> Result {
        for (position, array) in self.arrays.iter().enumerate() {
            let among = |arrays: &[Option<usize>]| arrays.iter().position(|&other| other == Some(position));
            let role = match (among(&self.slots), among(&self.fixed), &array.home) {
                (Some(slot), ..) => format!("slot {slot}"),
                (_, Some(input), _) => format!("fixed input {input}"),
                _ if self.result == Some(position) => "result".into(),
                (.., Home::Constant(_)) => "constant".into(),
                _ => "working".into(),
            };
            write!(f, "a{position}[{}]: {role}", array.len)?;
            match array.home {
                Home::Cells(first) => writeln!(f, ", from c{first}")?,
                _ => writeln!(f)?,
            }
        }
        if !self.prepare.instructions.is_empty() {
            writeln!(f, "once:")?;
            self.program(f, &self.prepare)?;
        }
        writeln!(f, "{}:", if self.result.is_some() { "each call" } else { "each step" })?;
        self.program(f, &self.body)?;
        for (position, part) in self.parts.iter().enumerate() {
            writeln!(f, "part {position}:")?;
            self.program(f, part)?;
        }
        Ok(())
    }
}

impl Plan {
    fn program(&self, f: &mut Formatter, program: &ScalarProgram) -> Result {
        let name = |value: usize| match program.instructions[value] {
            Instruction::Number(cell) => format!("{:?}", self.frame[cell]),
            _ => format!("s{value}"),
        };
        let mut indent = String::from("  ");
        for (position, instruction) in program.instructions.iter().enumerate() {
            let define = |text: String| format!("s{position} = {text}");
            let line = match *instruction {
                Instruction::Nothing | Instruction::Number(_) => continue,
                Instruction::Load(cell) | Instruction::Get(cell) => define(format!("c{cell}")),
                Instruction::Entry { array, index } => define(format!("a{array}[{index}]")),
                Instruction::Arithmetic(lane) => define(arithmetic(lane, name)),
                Instruction::Function(function, a) => define(format!("{}({})", lowercase(function), name(a))),
                Instruction::Pow(a, b) => define(format!("{} ^ {}", name(a), name(b))),
                Instruction::Norm { ref entries, .. } => define(format!("norm({})", list(entries, |&v| name(v)))),
                Instruction::Store { cell, value } | Instruction::Set { cell, value } => {
                    format!("c{cell} = {}", name(value))
                }
                Instruction::Check { condition, .. } => format!("fail unless {}", name(condition)),
                Instruction::Index { index, len, .. } => define(format!("{}, an index below {len}", name(index))),
                Instruction::EntryAt { array, index } => define(format!("a{array}[{}]", name(index))),
                Instruction::Put { array, index, value } => format!("a{array}[{}] = {}", name(index), name(value)),
                Instruction::Open => "repeat:".into(),
                Instruction::Close(stop) => format!("until {}", name(stop)),
                Instruction::If(condition) => format!("if {}:", name(condition)),
                Instruction::Else => "else:".into(),
                Instruction::Join => "end".into(),
                Instruction::Part(part) => format!("part {part}"),
                Instruction::Swap(a, b) => format!("swap a{a} and a{b}"),
                Instruction::Run(task) => self.task(&self.tasks[task]).join(&format!("\n{indent}  ")),
            };
            if matches!(instruction, Instruction::Close(_) | Instruction::Else | Instruction::Join) {
                indent.truncate(indent.len() - 2);
            }
            writeln!(f, "{indent}{line}")?;
            if matches!(instruction, Instruction::Open | Instruction::If(_) | Instruction::Else) {
                indent.push_str("  ");
            }
        }
        program.updates.iter().try_for_each(|&(cell, value)| writeln!(f, "  next c{cell} = {}", name(value)))?;
        program.stop.map_or(Ok(()), |stop| writeln!(f, "  stop if {}", name(stop)))
    }

    fn task(&self, task: &Task) -> Vec<String> {
        let arrays = |arrays: &[usize]| list(arrays, |array| format!("a{array}"));
        vec![match task {
            Task::Loop(body) => return self.stages(body),
            Task::Apply { op, arguments, out } => format!("a{out} = {}({})", lowercase(op), arrays(arguments)),
            Task::Write { adds, start, arguments, out } => {
                let places =
                    start.map(|cell| format!("[c{cell}..]")).or(arguments.get(1).map(|index| format!("[a{index}]")));
                format!("a{out}{} {}= a{}", places.unwrap_or_default(), if *adds { "+" } else { "" }, arguments[0])
            }
            Task::Call { call, arguments, out } => {
                format!("a{out} = {} ({})", self.calls[*call].1.kernel.name(), arrays(arguments))
            }
        }]
    }

    fn stages(&self, body: &FusedLoop) -> Vec<String> {
        let mut lines = vec![format!("loop over {} entries, in {} chunks:", body.len, body.chunks())];
        lines.extend(body.sums.iter().enumerate().map(|(sum, (array, _))| format!("sum {sum} is a{array}")));
        for (wave, position) in body.waves.iter().zip(1..) {
            if position < body.waves.len() {
                lines.push(format!("from {} before to {} after them:", wave.reach.behind, wave.reach.ahead));
            } else if position > 1 {
                lines.push(if body.overlap.is_some() { "a tile behind that, and at once:" } else { "then:" }.into());
            }
            self.wave(body, wave, &mut lines);
        }
        lines
    }

    fn wave(&self, body: &FusedLoop, wave: &Wave, lines: &mut Vec<String>) {
        for stage in &wave.stages {
            match stage {
                Stage::Row { source, layout, temporary } => {
                    lines.push(format!("t{temporary} = the rows of a{source} {layout}"))
                }
                Stage::Products { matrix, x, out, factors, sum } => {
                    lines.push(format!("{out} = rows of a{matrix} times a{x}, and sum {sum} += them times {factors}"))
                }
                Stage::Save { line, out } => lines.push(format!("a{out} = l{line}")),
                Stage::Add { terms, of, sum } => {
                    let rows = match terms {
                        Addends::Own => "of".into(),
                        Addends::Dense(matrix) => format!("of a{matrix} times"),
                        Addends::Sparse(matrix) => format!("of sparse matrix {matrix} times"),
                    };
                    lines.push(format!("sum {sum} += rows {rows} {of}"));
                }
                Stage::Window { pieces, temporary, .. } => {
                    let pieces = list(pieces, |(p, array)| format!("{}..{} from {array}[{}]", p.start, p.end, p.from));
                    lines.push(format!("t{temporary} = window({pieces})"));
                }
                Stage::Collapse { by, times, of, out, .. } => {
                    lines.push(format!("a{out} = {}({of}, {times} at a time)", lowercase(by)))
                }
                Stage::Cycle { array, cycle, temporary } => lines.push(format!(
                    "t{temporary} = a{array} with period {}{}",
                    cycle.period,
                    if cycle.has_edges { ", at its edges only" } else { "" }
                )),
                Stage::Kernel { kernel, out } => lines.push(format!("{out} = {kernel}")),
                Stage::Segment { segment: number, vectors, scalars, totals, row_totals, .. } => {
                    let segment = &self.segments[*number];
                    let name = |step: usize| match segment.steps[step] {
                        Lane::Load(vector) | Lane::First(vector) => vectors[vector].to_string(),
                        Lane::Scalar(scalar) => format!("c{}", scalars + scalar),
                        _ => format!("v{step}"),
                    };
                    lines.push(format!("segment {number}:"));
                    let computed = segment.steps.iter().enumerate().filter(|step| !step.1.operands().is_empty());
                    lines.extend(computed.map(|(step, &lane)| format!("  v{step} = {}", arithmetic(lane, name))));
                    lines
                        .extend(segment.stores.iter().map(|&(to, step)| format!("  {} = {}", vectors[to], name(step))));
                    for (&(total, cell), &(by, step)) in body.totals[totals.clone()].iter().zip(&segment.reductions) {
                        let root = if total == Total::Norm { "sqrt " } else { "" };
                        lines.push(format!("  c{cell} = {root}{}({})", lowercase(by), name(step)));
                    }
                    for ((by, times, out), &(_, step)) in row_totals.iter().zip(&segment.reductions[totals.len()..]) {
                        lines.push(format!("  a{out} = {}({}, {times} at a time)", lowercase(by), name(step)));
                    }
                }
            }
        }
    }
}

impl Display for Operand {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Operand::Array(array) => write!(f, "a{array}"),
            Operand::Temporary(temporary) => write!(f, "t{temporary}"),
            Operand::Shifted(temporary, by) => write!(f, "t{temporary}[{by}..]"),
            Operand::Sum(sum) => write!(f, "sum {sum}"),
            Operand::Line(line) => write!(f, "l{line}"),
        }
    }
}

impl Display for BlockKernel {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            BlockKernel::Function(function, x) => write!(f, "{}({x})", lowercase(function)),
            BlockKernel::Pow(x, y) => write!(f, "{x} ^ {y}"),
            BlockKernel::PowScalar(x, cell) => write!(f, "{x} ^ c{cell}"),
            BlockKernel::Gather { table, index } => write!(f, "a{table}[{index}]"),
            BlockKernel::Lookup { table, .. } => write!(f, "a{table}[constant indices]"),
            BlockKernel::MatMul { left, right, .. } => write!(f, "rows of a{left} times the matrix a{right}"),
            BlockKernel::Tally { values, .. } => write!(f, "a{values} added up at constant indices"),
            BlockKernel::Product { left, right, sizes } => {
                let [first, second] = sizes.transposed.map(|is_transposed| if is_transposed { "'" } else { "" });
                write!(f, "the matrix a{left}{first} times the matrix a{right}{second}")
            }
            BlockKernel::View { source, layout } => write!(f, "a{source} {layout}"),
            BlockKernel::Place { source, layout } => write!(f, "a{source} placed {layout}"),
            BlockKernel::Slice { source, start } => write!(f, "a{source}[c{start}..]"),
            BlockKernel::Dense { matrix, x, transposed: false } => write!(f, "rows of a{matrix} times a{x}"),
            BlockKernel::Dense { matrix, x, transposed: true } => write!(f, "columns of a{matrix} times a{x}"),
            BlockKernel::Sparse { matrix, x } => write!(f, "rows of sparse matrix {matrix} times a{x}"),
        }
    }
}

fn arithmetic(lane: Lane, name: impl Fn(usize) -> String) -> String {
    let form = match lane {
        Lane::Load(_) | Lane::Scalar(_) | Lane::First(_) => "",
        Lane::Neg(_) => "-#",
        Lane::Abs(_) => "abs(#)",
        Lane::Sqrt(_) => "sqrt(#)",
        Lane::Add(..) => "# + #",
        Lane::Sub(..) => "# - #",
        Lane::Mul(..) => "# * #",
        Lane::Div(..) => "# / #",
        Lane::Min(..) => "min(#, #)",
        Lane::Max(..) => "max(#, #)",
        Lane::Copysign(..) => "copysign(#, #)",
        Lane::Keep(..) => "# where #",
        Lane::MulAdd(..) => "# * # + #",
        Lane::MulSub(..) => "# * # - #",
        Lane::NegMulAdd(..) => "-# * # + #",
        Lane::Select { test: Test::Less, .. } => "if # < # then # else #",
        Lane::Select { test: Test::LessOrEqual, .. } => "if # <= # then # else #",
        Lane::Select { test: Test::Equal, .. } => "if # == # then # else #",
        Lane::Select { test: Test::NotEqual, .. } => "if # != # then # else #",
    };
    lane.operands().into_iter().fold(form.into(), |text, operand| text.replacen('#', &name(operand), 1))
}

fn lowercase(name: impl std::fmt::Debug) -> String {
    format!("{name:?}").to_lowercase()
}

fn list<T>(items: &[T], show: impl Fn(&T) -> String) -> String {
    items.iter().map(show).collect::<Vec<_>>().join(", ")
}
