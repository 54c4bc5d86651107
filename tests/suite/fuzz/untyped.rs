//! Applies every built-in and operator to every kind of value, whether that makes sense or not.

use std::time::Duration;

use monoc::Backend;

use super::{Random, compile, fuzz, refusal, run_briefly};

const PRELUDE: &str = "space X = R^2; space Y = lp(3, p = 3); space H = L2(t in [0, 1], nodes = 16)
let v = [1, -2]; let w: Y = 1; let u: H = t; let M = [[2, 1], [0, 3]]; let N = ones(3, 2); let e = v[2..1]
operator A(x: X) = M * x - v; operator D(x: X) -> Y = N * x; operator K(x: H) = integral(x) + x
operator Z(x: X, y: X) = (y, -x); operator S[i](x: X) = x / (i + 1); operator W(x: X) = segment(x / 3, x / 2)
function f(x: X) = norm(x)^2; function g(x) = norm(x, 1); function b(x: X, y: X) = dot(x, y - x)
set C: X = ball(0, 1); set L = { x: X | norm(x)^2 <= 2 }; problem p = vi(A, C)";

/// The values by kind: numbers, arrays, maps, sets, spaces, problems.
const VALUES: [&str; 6] = [
    "0 1 2 3 (-1) 0.5 inf (0/0) 1e15 1e-320 true",
    "v v v w u e M M N eye(2) [1] [] (v,v) (1,2) (1..2) (1..inf) t [[1]] [inf,0] \"a\"",
    "A A D K Z S S[1] W f g b (y->y) (y->1) subdiff(g) grad(f) normal_cone(C) J",
    "C L whole orthant box(0,1) simplex(1) second_order_cone",
    "X X Y H R",
    "p inclusion(A) fixed_point(W) minimize(f,g) equilibrium(b,C)",
];

/// Forms by the kind of their result. A `#` and a kind stand for a value of it, and `#?` for any value.
const FORMS: [&str; 6] = [
    "any(#1) all(#?~for~i~in~#1) \
     sum(#1) max(#1) min(#1) norm(#1) norm(#1,#0) dot(#1,#1) length(#1) rows(#1) cols(#1) opnorm(#?) phi(#1,#1) \
     integral(#1) integral(s~in~[#0,#0],#1) #1[#0] #1[#0,#0] (#0+#0) (#0^#0) (#0<#0) (not~#0) sum(#?~for~i~in~#1) #1(#0)",
    "(#1+#1) (#1*#1) (#0*#1) (#1/#1) (#1^#0) (#1.*#1) (-#1) #1' abs(#1) sqrt(#1) mod(#1,#0) max(#1,#1) clamp(#1,#0,#1) \
     cumsum(#1) concat(#1,#?) zeros(#0) ones(#0,#0) eye(#0) diag(#1) rand(#0,seed=#0) linsolve(#1,#1) J(#1) Jinv(#1) \
     #2(#1) #2(#1) #2(#1,#1) project(#3,#1) project(#3,#1) prox(#2,#0,#1) prox(#2,#0,#1,#3) resolvent(#2,#0,#1) #1[#1] \
     #1[#0..#0] #1[#1,#1] [#?,#?] (#?,#?) [#?~for~i~in~#1] [i*j~for~i~in~#1,j~in~#1] [#1[i]~for~i~in~1..#0] \
     (if~#?~then~#1~else~#1) (#1<#1) {(a,c)=#1;a} integral(s~in~[0,t],#1(s)*#1)",
    "grad(#2) subdiff(#2) adjoint(#2) normal_cone(#3) yosida(#2,#0) (#2+#2) (#0*#2) (-#2) #2[#0] (y->#2(y)+#1) \
     (y->#1*y) (y->project(#3,y)) (y->prox(#2,1,y)) ((y:#4)->#?) (y->segment(y,#1))",
    "box(#1,#?) ball(#1,#0) halfspace(#1,#0) hyperplane(#1,#0) affine(#1,#1) polyhedron(#1,#1) simplex(#?) \
     simplex(#1,groups=#1) l1_ball(#0) segment(#1,#1) blocks(#0,#3) (#3&#3) (#3*#3) outer(#3,#1) {y:#4|#2(y)<=#?} \
     {y:#4|#1*y==#?}",
    "(R^#0) (#4*#4) (#4^#0) dual(#4) lp(#0,p=#0) L2(t~in~[#0,#0],nodes=#0)",
    "vi(#2,#3) vi(#2,#3) complementarity(#2) inclusion(#2) inclusion(#2,#2) minimize(#2) minimize(#2,#3) \
     minimize(#2,#2) equilibrium(#2,#3) fixed_point(#2) fixed_point(#2[i]~for~i~in~#1) hammerstein(#2,#2,#1) \
     common(#5,#5) split(#5,#2,#5)",
];

const STATEMENTS: &str = "show~#0 show~#1 show~#1 show~#? let~a:#4=#1;show~a set~E:#4=#3;show~project(E,1) \
    operator~B(x:#4)=#2(x)+#?;solve~inclusion(B) solve~#5 solve~#5{start=#1} solve~#5{tol=#0;limit=#0;show~#2(x)} \
    solve~#5~with~extragradient(step=#0){start=#1;previous=#1} solve~#5~with~proximal_point(step=each(#?)){until~#?} \
    solve~#5~with~douglas_rachford(step=1){start=1} solve~#5~with~viscosity(alpha=0.5,f=#2){start=each(#1,#1)} \
    method~m()for~vi(A,C){state~s=#1;next~s=#?;next~x=#2(x)+s};solve~#5~with~m \
    assume~monotone(#2)on~#3 assume~lipschitz(#2,#0) assume~convex(#2) assume~pseudomonotone(#2) \
    assume~demicontractive(#2,#0,fixed=#1) assume~eta_monotone(#2,#2) assume~firmly_nonexpansive(#2)";

/// A `~` in a form is a blank.
fn expand(form: &str, depth: usize, random: &mut Random) -> String {
    let mut parts = form.split('#');
    let mut text = parts.next().unwrap().to_owned();
    for part in parts {
        let kind = part[..1].parse().ok().filter(|_| !random.one_in(10)).unwrap_or_else(|| random.below(VALUES.len()));
        if depth == 0 || random.one_in(2) {
            text += random.word(VALUES[kind]);
        } else {
            text += &expand(random.word(FORMS[kind]), depth - 1, random);
        }
        text += &part[1..];
    }
    text.replace('~', " ")
}

#[test]
fn any_value_in_any_place_runs_or_is_refused() {
    let make =
        |random: &mut Random| format!("{PRELUDE}\n{}", expand(random.word(STATEMENTS), 1 + random.below(3), random));
    fuzz(600, 20, make, |source| {
        let Some(program) = refusal(compile(source, Backend::Jit))? else { return Ok(false) };
        // The constants of the prelude's operators are estimated too, so this is done seldom.
        if source.contains("assume") && source.len() % 8 == 0 {
            refusal(program.check())?;
        }
        Ok(refusal(run_briefly(&program, Duration::from_millis(2)))?.is_some())
    });
}
