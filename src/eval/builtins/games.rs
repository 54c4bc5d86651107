//! Nash games, as the equilibrium problems of their bifunctions (Nikaidô and Isoda, 1955).

use std::rc::Rc;

use super::problems::equilibrium_of;
use super::{Builtin, builtin};
use crate::eval::Checker;
use crate::eval::arguments::Arguments;
use crate::eval::maps::family::AnyMember;
use crate::eval::value::{Bifunction, Family, Problem, Value, Wording};
use crate::ir::{Fold, Map, Node, Reduction};
use crate::model::{Set, Space};
use crate::source::{Diagnostic, Result, Span};

pub const ALL: &[Builtin] = &[builtin("nash", "f ...", nash)];

fn nash(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let (g, last) = (checker.g, arguments.given.len() - 1);
    let set = Some(&arguments[last]).filter(|set| last > 0 && (set.is_set() || matches!(set, Value::Space(_))));
    let functions: Vec<Value> = arguments.values().take(last + usize::from(set.is_none())).cloned().collect();
    let players = match &functions[..] {
        [Value::Family(family)] if family.has_range() && family.last.is_finite() => family.clone(),
        _ if let Some(at) = functions.iter().position(|own| !own.is_callable() || matches!(own, Value::Family(_))) => {
            return Err(checker.mismatch("a player's function", &functions[at]).at(arguments.span_of(at)).with_hint(
                "a game is written `nash(f1, f2, C)` or `nash(f[i] for i in 1..n, C)`; for a set each, C is `C1 * C2`",
            ));
        }
        _ => Rc::new(Family::listed(1.0, functions)),
    };
    let first = checker.member(&Value::Family(players.clone()), &Value::scalar(g.number(players.first)))?;
    let (space, blocks) =
        checker.strategies(&first, set, players.len() as usize).map_err(|error| error.at(arguments.span_of(0)))?;
    let [u, v] = [(); 2].map(|()| g.input(space.shape()));
    let gain = |f: Map, moved: Node| g.sub(f.apply(g, moved), f.apply(g, u));
    let is_even = blocks.iter().all(|&len| len == blocks[0]);
    let any = checker.any_member(&players, players.last, |checker, f, _| checker.cost(f, &space, arguments.span))?;
    let value = if let Some(AnyMember { leaf, count, value: f }) = any.filter(|_| is_even) {
        let places = g.add(g.iota(blocks[0]), g.mul(leaf, g.number(blocks[0] as f64)));
        g.fold(Fold::By(Reduction::Sum), leaf, count, gain(f, g.update(u, g.gather(v, places), places, false)))
    } else {
        let (mut sum, mut start) = (g.number(0.0), 0);
        for (position, (f, len)) in checker.members(&players, players.last)?.iter().zip(blocks).enumerate() {
            let span = arguments.span_of(position.min(last - usize::from(set.is_some())));
            let parts =
                [g.slice(u, 0, start), g.slice(v, start, len), g.slice(u, start + len, space.len() - start - len)];
            sum = g.add(sum, gain(checker.cost(f, &space, span).map_err(|error| error.at(span))?, g.concat(&parts)));
            start += len;
        }
        sum
    };
    let set = set.map_or_else(
        || Ok(Rc::new(Set::whole(&space))),
        |_| arguments.take(checker, last, |checker, set| checker.set_in(set, &space)),
    )?;
    let kind = equilibrium_of(g, Bifunction { space: space.clone(), u, v, value }, set)?;
    Ok(Value::Problem(Rc::new(Problem { wording: Wording::Game(players), ..Problem::new("nash", &space, kind) })))
}

impl Checker<'_> {
    /// The space of all strategies, and how many entries each player has.
    fn strategies(&mut self, f: &Value, set: Option<&Value>, players: usize) -> Result<(Space, Vec<usize>)> {
        let own: Option<Vec<Space>> = match f {
            Value::Template(template) => Some(template.parameters.iter().map(|own| own.2.clone()).collect()),
            Value::Closure(closure) => {
                let spaces = closure
                    .parameters
                    .iter()
                    .map(|own| own.space.as_ref().map(|space| self.eval_space(space, closure.env)).transpose());
                spaces.collect::<Result<_>>()?
            }
            _ => self.domain_of(f)?.map(|space| vec![space]),
        };
        let of_set = set
            .and_then(|set| if let Value::Space(space) = set { Some(space.clone()) } else { self.space_of_set(set) });
        let Some(spaces) = own.or(of_set.map(|space| vec![space])) else {
            return Err(Diagnostic::error("the space of this game is not known")
                .with_hint("give the parameters spaces, as in `function f(p: X, q: Y)`"));
        };
        let space = Space::product(&spaces);
        let blocks = match [spaces.clone(), space.parts()].into_iter().find(|parts| parts.len() == players) {
            Some(parts) => parts.iter().map(Space::len).collect(),
            None if spaces.len() == 1 && space.len().is_multiple_of(players) => vec![space.len() / players; players],
            None => {
                return Err(Diagnostic::error(format!(
                    "the strategies in {space} do not divide among {players} players"
                ))
                .with_hint("give each function one parameter for each player"));
            }
        };
        Ok((space, blocks))
    }

    /// A player's function of all strategies.
    fn cost(&mut self, f: &Value, space: &Space, span: Span) -> Result<Map> {
        Map::build(self.g, space.shape(), |x| {
            let value = self.in_space(space, |checker| {
                checker.defining(|checker| checker.apply(f, &[Value::element(x, space)], span))
            })?;
            self.scalar(&value)
        })
    }
}
