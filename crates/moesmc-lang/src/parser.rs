//! Parsing an expression straight into the graph.

use crate::distribution::{DERIVED, DISTRIBUTIONS, Distribution};
use crate::graph::{Draw, Graph, Id};
use crate::lexer::{Token, tokenise};
use crate::operation::Operation::{self, *};
use crate::problem::{Result, fail, suggest};

/// The deepest nesting of brackets, calls, signs and powers.
pub const MAX_DEPTH: usize = 64;
/// The most operations in a model, counting those inside its distributions.
pub const MAX_NODES: usize = 200_000;

/// From this shape up, a density written with ln Γ loses digits.
const LARGE_SHAPE: f64 = 1e4;

/// Name, operation and number of arguments.
static FUNCTIONS: &[(&str, Operation, usize)] = &[
    ("abs", Abs, 1),
    ("sqrt", Sqrt, 1),
    ("exp", Exp, 1),
    ("log", Log, 1),
    ("log1p", Log1p, 1),
    ("expm1", Expm1, 1),
    ("sin", Sin, 1),
    ("cos", Cos, 1),
    ("tan", Tan, 1),
    ("asin", Asin, 1),
    ("acos", Acos, 1),
    ("atan", Atan, 1),
    ("tanh", Tanh, 1),
    ("floor", Floor, 1),
    ("ceil", Ceil, 1),
    ("round", Round, 1),
    ("lgamma", LogGamma, 1),
    ("pow", Power, 2),
    ("atan2", Atan2, 2),
    ("min", Min, 2),
    ("max", Max, 2),
    ("if", If, 3),
    ("_log_cdf", LogNormalCdf, 1),
    ("_excess", Excess, 1),
    ("_deviance", Deviance, 2),
    ("_gamma", DrawGamma, 1),
    ("_normal", DrawNormal, 0),
    ("_uniform", DrawUniform, 0),
    ("_log_gamma", DrawLogGamma, 1),
    ("_poisson", DrawPoisson, 1),
    ("_binomial", DrawBinomial, 2),
];

/// Symbol, precedence, operation, and whether the operands swap.
static OPERATORS: [(&str, u8, Operation, bool); 13] = [
    ("||", 1, Or, false),
    ("&&", 2, And, false),
    ("<", COMPARISON, Less, false),
    ("<=", COMPARISON, LessOrEqual, false),
    (">", COMPARISON, Less, true),
    (">=", COMPARISON, LessOrEqual, true),
    ("==", COMPARISON, Equal, false),
    ("!=", COMPARISON, NotEqual, false),
    ("+", 4, Add, false),
    ("-", 4, Subtract, false),
    ("*", 5, Multiply, false),
    ("/", 5, Divide, false),
    ("^", POWER, Power, false),
];
const COMPARISON: u8 = 3;
const POWER: u8 = 6;

/// Gives the node that a name at an offset stands for.
pub type Resolve<'r> = &'r mut dyn FnMut(&mut Graph, &str, usize) -> Result<Id>;

/// Whose text is being parsed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// A user's, with parameter values that may still change.
    Draft,
    /// A user's, in which a constant argument out of range is a mistake.
    Final,
    /// A formula of ours.
    Formula,
}

struct Parser<'a, 'r> {
    tokens: Vec<(Token<'a>, usize)>,
    next: usize,
    depth: usize,
    mode: Mode,
    graph: &'a mut Graph,
    resolve: Resolve<'r>,
}

/// Parses `text`, which starts at offset `base` of its file.
pub fn parse(
    graph: &mut Graph,
    text: &str,
    base: usize,
    mode: Mode,
    resolve: Resolve,
) -> Result<Id> {
    let mut parser =
        Parser { tokens: tokenise(text, base)?, next: 0, depth: 0, mode, graph, resolve };
    let root = parser.expression(0)?;
    match parser.peek() {
        (Token::End, _) => Ok(root),
        (Token::Symbol(")"), offset) => fail(offset, "this ')' closes nothing; remove it"),
        (_, offset) => fail(
            offset,
            "expected an operator here; write a product with '*', and a decimal with '.'",
        ),
    }
}

/// Instantiates one of our formulas, with `value` for `x` unless a parameter has that name.
pub fn formula(
    graph: &mut Graph,
    text: &str,
    parameters: &[&str],
    arguments: &[Id],
    value: Id,
) -> Result<Id> {
    parse(graph, text, 0, Mode::Formula, &mut |graph, name, _| {
        Ok(match (parameters.iter().position(|&parameter| parameter == name), name) {
            (Some(index), _) => arguments[index],
            (_, "pi") => graph.constant(std::f64::consts::PI),
            (_, "_inf") => graph.constant(f64::INFINITY),
            (_, "_large") => graph.constant(LARGE_SHAPE),
            (_, "_tiny") => graph.constant(f64::MIN_POSITIVE),
            _ => value,
        })
    })
}

impl Draw {
    /// One of the distribution's formulas at `value`; NaN where the arguments break its rule.
    pub fn checked(&self, graph: &mut Graph, text: &str, value: Id) -> Result<Id> {
        let Distribution { parameters, rule, .. } = self.distribution;
        let valid = formula(graph, rule, parameters, &self.arguments, 0)?;
        let result = formula(graph, text, parameters, &self.arguments, value)?;
        let nan = graph.constant(f64::NAN);
        Ok(graph.apply(If, &[valid, result, nan]))
    }
}

impl<'a> Parser<'a, '_> {
    fn peek(&self) -> (Token<'a>, usize) {
        self.tokens[self.next.min(self.tokens.len() - 1)]
    }

    fn take(&mut self, symbol: &'static str) -> bool {
        let found = self.peek().0 == Token::Symbol(symbol);
        self.next += usize::from(found);
        found
    }

    /// An expression whose operators bind at least as tightly as `least`.
    fn expression(&mut self, least: u8) -> Result<Id> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return fail(
                self.peek().1,
                format!(
                    "this is nested more than {MAX_DEPTH} deep; name its parts on lines of their \
                     own"
                ),
            );
        }
        let (mut left, mut compared) = (self.operand()?, false);
        while let (Token::Symbol(symbol), offset) = self.peek() {
            let Some(&(_, precedence, operation, swap)) =
                OPERATORS.iter().find(|row| row.0 == symbol && row.1 >= least)
            else {
                break;
            };
            if std::mem::replace(&mut compared, precedence == COMPARISON) && compared {
                return fail(offset, "comparisons do not chain; write a < b && b < c");
            }
            self.next += 1;
            let right =
                self.expression(if precedence == POWER { POWER } else { precedence + 1 })?;
            left = self.graph.apply(operation, &if swap { [right, left] } else { [left, right] });
        }
        self.depth -= 1;
        Ok(left)
    }

    fn operand(&mut self) -> Result<Id> {
        let (token, offset) = self.peek();
        if self.graph.size() > MAX_NODES && self.mode != Mode::Formula {
            return fail(
                offset,
                format!("the model has more than {MAX_NODES} operations; write it in Rust"),
            );
        }
        self.next += 1;
        match token {
            Token::Number(value) => Ok(self.graph.constant(value)),
            Token::Name(name) if self.take("(") => self.call(name, offset),
            Token::Name(name) => (self.resolve)(self.graph, name, offset),
            Token::Symbol("+") => self.expression(POWER),
            Token::Symbol(sign @ ("-" | "!")) => {
                let operand = self.expression(POWER)?;
                Ok(self.graph.apply(if sign == "-" { Negate } else { Not }, &[operand]))
            }
            Token::Symbol("(") => {
                let inner = self.expression(0)?;
                self.close(inner)
            }
            Token::Symbol(symbol) => {
                fail(offset, format!("expected a number, a name or '(' before this '{symbol}'"))
            }
            Token::End => fail(offset, "the expression ends too soon; add a number, a name or '('"),
        }
    }

    fn close<T>(&mut self, inner: T) -> Result<T> {
        if self.take(")") {
            Ok(inner)
        } else {
            fail(self.peek().1, "expected an operator or ')' here; check the brackets and commas")
        }
    }

    fn call(&mut self, name: &str, offset: usize) -> Result<Id> {
        let mut arguments = Vec::new();
        while self.peek().0 != Token::Symbol(")") && (arguments.is_empty() || self.take(",")) {
            arguments.push(self.expression(0)?);
        }
        let arguments = self.close(arguments)?;
        let expect = |count: usize, names: &[&str]| {
            let usage = if names.is_empty() {
                ["a", "b", "c"][..count].join(", ")
            } else {
                names.join(", ")
            };
            if arguments.len() == count {
                Ok(())
            } else {
                fail(
                    offset,
                    format!(
                        "{name} takes {count} arguments, not {}; write {name}({usage})",
                        arguments.len()
                    ),
                )
            }
        };
        let visible = |known: &str| self.mode == Mode::Formula || !known.starts_with('_');
        if let Some(&(_, operation, count)) =
            FUNCTIONS.iter().find(|row| row.0 == name && visible(name))
        {
            expect(count, &[])?;
            Ok(self.graph.apply(operation, &arguments))
        } else if let Some(&(_, parameters, body)) =
            DERIVED.iter().find(|row| row.0 == name && visible(name))
        {
            expect(parameters.len(), parameters)?;
            formula(self.graph, body, parameters, &arguments, 0)
        } else if let Some(distribution) = DISTRIBUTIONS.iter().find(|known| known.name == name) {
            expect(distribution.parameters.len(), distribution.parameters)?;
            self.draw(Draw { distribution, arguments }, offset)
        } else {
            let names = DISTRIBUTIONS
                .iter()
                .map(|known| known.name)
                .chain(FUNCTIONS.iter().map(|row| row.0))
                .chain(DERIVED.iter().map(|row| row.0));
            fail(
                offset,
                format!(
                    "there is no function or distribution '{name}'; {}",
                    suggest(name, names.filter(|known| visible(known)))
                ),
            )
        }
    }

    fn draw(&mut self, draw: Draw, offset: usize) -> Result<Id> {
        let Distribution { name, parameters, rule, sample, .. } = draw.distribution;
        let valid = formula(self.graph, rule, parameters, &draw.arguments, 0)?;
        let known = || {
            parameters
                .iter()
                .zip(&draw.arguments)
                .filter_map(|(name, &id)| Some((name, self.graph.value(id)?)))
        };
        let broken = self.graph.value(valid).is_some_and(|valid| valid != 1.0)
            || known().any(|(_, value)| !value.is_finite());
        if broken && self.mode == Mode::Final {
            let values: Vec<String> =
                known().map(|(name, value)| format!("{name} = {value}")).collect();
            return fail(
                offset,
                format!(
                    "{name} needs finite arguments with {rule}, but has {}; check the parameters",
                    values.join(", ")
                ),
            );
        }
        // A draft keeps the draw random, so that its structure does not hang on the defaults.
        let id = if broken {
            self.graph.apply(DrawNormal, &[])
        } else {
            draw.checked(self.graph, sample, 0)?
        };
        self.graph.draws.insert(id, draw);
        Ok(id)
    }
}
